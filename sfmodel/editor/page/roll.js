// The piano roll: what is in view, and how it is drawn. Times are seconds and pitches MIDI numbers.

const MARGIN = { left: 44, top: 20, bottom: 46 };
const COLOURS = { contour: "#E8590C", guess: "#E69F00", note: "#1C8FD6", confidence: "#009E73", mark: "#CC79A7" };
const NAMES = ["C", "C♯", "D", "E♭", "E", "F", "F♯", "G", "A♭", "A", "B♭", "B"];
const clamp = (value, low, high) => Math.max(low, Math.min(value, high));
const noteName = (number) => NAMES[number % 12] + (Math.floor(number / 12) - 1);
const clock = (seconds, digits = 1) => {
  const rounded = Number(seconds.toFixed(digits));
  return `${Math.floor(rounded / 60)}:${(rounded % 60).toFixed(digits).padStart(digits ? 3 + digits : 2, "0")}`;
};

class Roll {
  constructor(canvas) {
    Object.assign(this, { canvas, song: null, salience: null, start: 0, span: 10, low: 36, high: 84 });
    this.picture = document.createElement("canvas"); // all but the playhead and the selection
  }

  get width() { return Math.max(this.canvas.clientWidth - MARGIN.left, 1); }
  get height() { return this.canvas.clientHeight - MARGIN.top - MARGIN.bottom; }
  get duration() { return this.song.pitch.length * this.song.hop; }
  x(time) { return MARGIN.left + ((time - this.start) / this.span) * this.width; }
  y(pitch) { return MARGIN.top + ((this.high - pitch) / (this.high - this.low)) * this.height; }
  time(x) { return clamp(this.start + ((x - MARGIN.left) / this.width) * this.span, 0, this.duration); }
  pitch(y) { return clamp(this.high - ((y - MARGIN.top) / this.height) * (this.high - this.low), 13, 126); }

  show(start, span = this.span) {
    this.span = clamp(span, Math.min(0.5, this.duration), this.duration);
    this.start = clamp(start, 0, this.duration - this.span);
    this.stale = true;
  }

  zoom(factor, around) {
    const span = clamp(this.span * factor, Math.min(0.5, this.duration), this.duration);
    this.show(around - ((around - this.start) * span) / this.span, span);
  }

  showPitches(low, high) {
    const range = clamp(high - low, 10, 100);
    this.low = clamp((low + high - range) / 2, 12, 127 - range);
    this.high = this.low + range;
    this.stale = true;
  }

  // The range that holds nearly all the notes, with room to move one by an octave.
  fitPitches() {
    const numbers = this.song.notes.map((note) => note.number).sort((a, b) => a - b);
    const at = (share) => numbers[Math.floor(share * (numbers.length - 1))];
    this.showPitches(...(numbers.length ? [at(0.03) - 9, at(0.97) + 9] : [40, 84]));
  }

  // The notes are numbered in the singer's own tuning, and so are the rows.
  noteAt(x, y) {
    const near = (note) => Math.abs(this.y(note.number + this.song.tuning) - y) <= Math.max(6, this.row / 2);
    return this.song.notes.find((note) => this.x(note.onset) <= x && x <= this.x(note.offset) && near(note));
  }

  get row() { return this.height / (this.high - this.low); }

  draw(marks) {
    const scale = window.devicePixelRatio || 1;
    const [width, height] = [this.canvas.clientWidth, this.canvas.clientHeight].map((n) => Math.round(n * scale));
    const ink = getComputedStyle(this.canvas).color;
    if (!width || !height) return;
    if (this.stale || ink !== this.ink || width !== this.picture.width || height !== this.picture.height) {
      for (const canvas of [this.canvas, this.picture]) Object.assign(canvas, { width, height });
      Object.assign(this, { ink, stale: false });
      const pen = this.picture.getContext("2d");
      pen.scale(scale, scale);
      pen.font = "11px sans-serif";
      this.drawRuler(pen);
      this.drawConfidence(pen);
      this.drawRows(pen);
      pen.beginPath();
      pen.rect(MARGIN.left, MARGIN.top, this.width, this.height);
      pen.clip();
      if (this.salience) this.drawSalience(pen);
      this.drawNotes(pen);
      this.drawContour(pen);
    }
    const pen = this.canvas.getContext("2d");
    pen.resetTransform();
    pen.clearRect(0, 0, width, height);
    pen.drawImage(this.picture, 0, 0);
    pen.scale(scale, scale);
    this.drawMarks(pen, marks);
  }

  frames() {
    const { hop, pitch } = this.song;
    return [Math.floor(this.start / hop), Math.min(Math.ceil((this.start + this.span) / hop) + 1, pitch.length)];
  }

  drawRuler(pen) {
    const step = [0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300].find((s) => (s / this.span) * this.width > 60) ?? 600;
    pen.fillStyle = this.ink;
    for (let n = Math.ceil(this.start / step); n * step < this.start + this.span; n++) {
      pen.globalAlpha = 0.15;
      pen.fillRect(this.x(n * step), 4, 1, MARGIN.top + this.height - 4);
      pen.globalAlpha = 0.85;
      pen.fillText(clock(n * step, step < 1 ? 1 : 0), this.x(n * step) + 3, 13);
    }
  }

  drawRows(pen) {
    pen.fillStyle = this.ink;
    for (let number = Math.ceil(this.low + 1); number < this.high - 1; number++) {
      const [y, black] = [this.y(number + this.song.tuning), NAMES[number % 12].length > 1];
      pen.globalAlpha = black ? 0.05 : 0;
      pen.fillRect(MARGIN.left, y - this.row / 2, this.width, this.row);
      pen.globalAlpha = black ? 0.7 : 0.1;
      pen.fillRect(MARGIN.left - 14, y - this.row / 2 + 0.5, 12, this.row - 1);
      pen.globalAlpha = 0.85;
      if (number % 12 === 0 || (this.row > 11 && !black)) pen.fillText(noteName(number), 4, y + 4);
    }
  }

  // One column for each frame or, if there are more frames than pixels, the strongest of several.
  drawSalience(pen) {
    const [[first, last], { values, rows, low, high }] = [this.frames(), this.salience];
    const each = Math.ceil((last - first) / this.width);
    const columns = Math.ceil((last - first) / each);
    const image = new ImageData(columns, rows);
    for (let frame = first; frame < last; frame++) {
      const column = Math.floor((frame - first) / each);
      for (let row = 0; row < rows; row++) {
        const at = 4 * ((rows - 1 - row) * columns + column) + 3;
        image.data[at] = Math.max(image.data[at], values[frame * rows + row]);
      }
    }
    const tinted = new OffscreenCanvas(columns, rows).getContext("2d");
    tinted.putImageData(image, 0, 0);
    Object.assign(tinted, { globalCompositeOperation: "source-in", fillStyle: this.ink }).fillRect(0, 0, columns, rows);
    const [half, left] = [(high - low) / (rows - 1) / 2, this.x((first - 0.5) * this.song.hop)];
    const width = ((columns * each * this.song.hop) / this.span) * this.width;
    pen.globalAlpha = 0.55;
    pen.drawImage(tinted.canvas, left, this.y(high + half), width, (high - low + 2 * half) * this.row);
  }

  box({ onset, offset, number }) {
    const height = Math.max(this.row, 6);
    return [this.x(onset), this.y(number + this.song.tuning) - height / 2, this.x(offset) - this.x(onset), height];
  }

  drawNotes(pen) {
    pen.fillStyle = pen.strokeStyle = COLOURS.note;
    for (const note of this.song.notes.filter((n) => n.offset > this.start && n.onset < this.start + this.span)) {
      pen.globalAlpha = 0.35;
      pen.fillRect(...this.box(note));
      pen.globalAlpha = 1;
      pen.strokeRect(...this.box(note));
    }
  }

  drawContour(pen) {
    const [[first, last], { pitch, voiced, hop }] = [this.frames(), this.song];
    for (const sung of this.span > 40 ? [1] : [0, 1]) {
      Object.assign(pen, { strokeStyle: sung ? COLOURS.contour : COLOURS.guess, lineWidth: sung && this.span < 40 ? 2 : 1 });
      pen.globalAlpha = sung ? 1 : 0.7;
      pen.setLineDash(sung ? [] : [2, 3]);
      pen.beginPath();
      for (let n = first; n < last; n++) {
        const joined = n > first && voiced[n - 1] === sung && Math.abs(pitch[n] - pitch[n - 1]) < 2.5;
        if (voiced[n] === sung) pen[joined ? "lineTo" : "moveTo"](this.x(n * hop), this.y(pitch[n]));
      }
      pen.stroke();
    }
  }

  drawConfidence(pen) {
    const floor = this.canvas.clientHeight - 4;
    Object.assign(pen, { globalAlpha: 0.6, fillStyle: COLOURS.confidence });
    for (let x = MARGIN.left; x < MARGIN.left + this.width; x++) {
      const first = Math.round(this.time(x) / this.song.hop);
      const part = this.song.confidence.subarray(first, Math.max(first + 1, this.time(x + 1) / this.song.hop));
      pen.fillRect(x, floor, 1, (-34 * part.reduce((a, b) => a + b, 0)) / Math.max(part.length, 1));
    }
    Object.assign(pen, { globalAlpha: 0.85, fillStyle: this.ink });
    pen.fillText("100%", 4, floor - 27);
    pen.fillText("0%", 4, floor);
  }

  drawMarks(pen, { selection, stroke, dragged, playhead }) {
    const whole = this.canvas.clientHeight;
    pen.save();
    pen.beginPath();
    pen.rect(MARGIN.left, 0, this.width, whole);
    pen.clip();
    Object.assign(pen, { fillStyle: COLOURS.mark, strokeStyle: COLOURS.mark, lineWidth: 3, globalAlpha: 0.22 });
    if (selection) pen.fillRect(this.x(selection[0]), 0, this.x(selection[1]) - this.x(selection[0]), whole);
    pen.globalAlpha = 1;
    if (dragged) pen.strokeRect(...this.box(dragged));
    pen.beginPath();
    for (const [time, pitch] of stroke ?? []) pen.lineTo(this.x(time), this.y(pitch));
    pen.stroke();
    pen.fillStyle = this.ink;
    pen.fillRect(this.x(playhead) - 0.5, 0, 1.5, whole);
    pen.restore();
  }
}
