// What the wheel and a drag do on the piano roll.

function onWheel(roll, event) {
  const [sideways, zooming] = [event.deltaX || (event.shiftKey ? event.deltaY : 0), event.ctrlKey || event.metaKey];
  if (event.offsetX < MARGIN.left) { // over the keys: the pitches
    const by = (Math.sign(event.deltaY) * (roll.high - roll.low)) / 20;
    roll.showPitches(roll.low - by, roll.high + (zooming ? by : -by));
  } else if (zooming) roll.zoom(Math.exp(clamp(event.deltaY, -100, 100) / 250), roll.time(event.offsetX));
  else if (Math.abs(sideways) >= Math.abs(event.deltaY)) roll.show(roll.start + (sideways / roll.width) * roll.span);
  else return; // the page scrolls
  event.preventDefault();
}

// Each gesture says what a move of the pointer does, and what letting go does after one or after none.
function selecting(editor, from) {
  return {
    move: (to) => (editor.marks.selection = [Math.min(from.time, to.time), Math.max(from.time, to.time)]),
    release: () => {},
    click: () => { editor.marks.selection = null; editor.player.time = from.time; },
  };
}

function drawing(editor, from) {
  const stroke = (editor.marks.stroke = [[from.time, from.pitch]]);
  const release = () => {
    const points = stroke.toSorted((a, b) => a[0] - b[0]);
    const [start, stop] = [points[0][0], points.at(-1)[0]];
    const count = clamp(Math.ceil((stop - start) / 0.025), 2, 2000);
    const values = Array.from({ length: count }, (_, i) => {
      const time = Math.min(start + ((stop - start) * i) / (count - 1), stop);
      const after = Math.max(points.findIndex((point) => point[0] >= time), 1);
      const [[t0, p0], [t1, p1]] = [points[after - 1], points[after]];
      return Math.round(100 * (p0 + (p1 - p0) * (t1 > t0 ? (time - t0) / (t1 - t0) : 0))) / 100;
    });
    editor.edit("draw", [start, stop], () => values);
  };
  return { move: (to) => stroke.push([to.time, to.pitch]), release, click: () => {} };
}

// A note moves in pitch or in time, whichever the drag has more of. Its ends move alone.
function moving(editor, from, note) {
  const { roll, marks } = editor;
  const grip = Math.min(6, (roll.x(note.offset) - roll.x(note.onset)) / 4);
  const move = (to) => {
    const by = to.time - from.time;
    marks.dragged = { ...note };
    if (Math.abs(to.y - from.y) > Math.abs(to.x - from.x)) marks.dragged.number = clamp(note.number + Math.round(to.pitch - from.pitch), 12, 127);
    else if (from.x - roll.x(note.onset) < grip) marks.dragged.onset = clamp(note.onset + by, 0, note.offset - 0.04);
    else if (roll.x(note.offset) - from.x < grip) marks.dragged.offset = clamp(note.offset + by, note.onset + 0.04, roll.duration);
    else for (const end of ["onset", "offset"]) marks.dragged[end] += clamp(by, -note.onset, roll.duration - note.offset);
  };
  const release = () => {
    const { onset, offset, number } = marks.dragged;
    if (onset !== note.onset || offset !== note.offset || number !== note.number) {
      editor.edit("move", [note.onset, note.offset], () => [onset, offset, number]);
    }
  };
  return { move, release, click: () => { marks.selection = [note.onset, note.offset]; editor.player.time = note.onset; } };
}

function onPress(editor, event) {
  const { roll, marks, tool } = editor;
  const place = ({ offsetX: x, offsetY: y }) => ({ x, y, time: roll.time(x), pitch: roll.pitch(y) });
  const from = place(event);
  const inside = from.y > MARGIN.top && from.y < MARGIN.top + roll.height && editor.facts.editable;
  if (inside && tool === "split") return editor.edit("split", [from.time, from.time]);
  const note = inside && roll.noteAt(from.x, from.y);
  const gesture = inside && tool === "draw" ? drawing(editor, from) : note ? moving(editor, from, note) : selecting(editor, from);
  let moved = false;
  roll.canvas.setPointerCapture(event.pointerId);
  roll.canvas.onpointermove = (next) => {
    const to = place(next);
    if ((moved ||= Math.hypot(to.x - from.x, to.y - from.y) > 3)) gesture.move(to);
  };
  roll.canvas.onpointerup = roll.canvas.onpointercancel = ({ type }) => {
    if (type === "pointerup") (moved ? gesture.release : gesture.click)();
    roll.canvas.onpointermove = roll.canvas.onpointerup = marks.stroke = marks.dragged = null;
  };
}
