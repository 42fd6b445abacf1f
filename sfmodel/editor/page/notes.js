// Notes and keys. A note is { onset, offset, number, sung }, with seconds and MIDI numbers. Lists are in order of time.

const SHORTEST_NOTE = 0.04; // seconds
const SCALES = { major: [0, 2, 4, 5, 7, 9, 11], minor: [0, 2, 3, 5, 7, 8, 10, 11] }; // minor has both sevenths
const SHARP_NAMES = ["C", "C♯", "D", "D♯", "E", "F", "F♯", "G", "G♯", "A", "A♯", "B"];
const FLAT_NAMES = ["C", "D♭", "D", "E♭", "E", "F", "G♭", "G", "A♭", "A", "B♭", "B"];

const clamp = (value, low, high) => Math.max(low, Math.min(value, high));
const counted = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
const median = (values) => {
  const sorted = Float64Array.from(values).sort();
  return (sorted[sorted.length >> 1] + sorted[(sorted.length - 1) >> 1]) / 2;
};

function clock(seconds, digits = 1) {
  const rounded = Number(seconds.toFixed(digits));
  return `${Math.floor(rounded / 60)}:${(rounded % 60).toFixed(digits).padStart(digits ? 3 + digits : 2, "0")}`;
}

// A key is { onset, tonic, mode, name }. A song has one for each of its sections, and none if it has no notes.
function keyOf(note, { keys }) {
  return keys.findLast(({ onset }) => onset < note.offset - 1e-6) ?? keys[0] ?? null;
}

function isInKey(number, key) {
  return !key || SCALES[key.mode].includes((number - key.tonic + 12) % 12);
}

// The name of a pitch class is that of the nearest place to the key on the line of fifths.
function pitchName(number, key) {
  const pitchClass = number % 12;
  const major = key ? (key.tonic + (key.mode === "minor" ? 3 : 0)) % 12 : 0;
  let signature = ((7 * major + 5) % 12) - 5; // sharps, or flats if it is negative
  if (signature === 6 && key.name.includes("♭")) signature = -6;
  const centre = signature + (key?.mode === "minor" ? 3.5 : 2.5);
  const asSharp = (7 * pitchClass) % 12; // F♯ is 6 fifths above C, and G♭ is 6 below
  return (Math.abs(asSharp - centre) <= Math.abs(asSharp - 12 - centre) ? SHARP_NAMES : FLAT_NAMES)[pitchClass];
}

const noteName = (number, key) => pitchName(number, key) + (Math.floor(number / 12) - 1);

// A note that is out of key goes to the neighbour on the side where it was sung.
function snapped(note, key) {
  if (isInKey(note.number, key)) return note;
  const side = note.sung >= note.number ? 1 : -1;
  return { ...note, number: note.number + (isInKey(note.number + side, key) ? side : -side) };
}

function notesIn(notes, passage) {
  if (!passage) return [];
  return notes.filter(({ onset, offset }) => passage[0] <= (onset + offset) / 2 && (onset + offset) / 2 <= passage[1]);
}

// The free time round `time`, up to the nearest notes that are not `ignored`. Null if such a note sounds at that time.
function freeTime(notes, time, duration, ignored = []) {
  const others = notes.filter((note) => !ignored.includes(note));
  if (others.some((note) => note.onset <= time && time < note.offset)) return null;
  return [others.findLast((note) => note.offset <= time)?.offset ?? 0, others.find((note) => note.onset > time)?.onset ?? duration];
}

// The notes after an edit, for the page to show until the kernel's answer comes.
function previewed(notes, { kind, start, stop, values }) {
  const overlaps = (note, from, to) => Math.min(note.offset, to) - Math.max(note.onset, from) > 1e-6;
  if (kind === "split") {
    const isCut = (note) => note.onset < start && start < note.offset;
    return notes.flatMap((note) => (isCut(note) ? [{ ...note, offset: start }, { ...note, onset: start }] : [note]));
  }
  if (kind === "join") {
    const chosen = notesIn(notes, [start, stop]);
    if (!chosen.length) return notes;
    const longest = chosen.reduce((a, b) => (b.offset - b.onset > a.offset - a.onset ? b : a));
    return previewed(notes, { kind: "write", start, stop, values: [chosen[0].onset, chosen.at(-1).offset, longest.number] });
  }
  if (kind !== "write") return notes;
  let result = notes.filter((note) => !overlaps(note, start, stop));
  for (let at = 0; at < values.length; at += 3) {
    const [onset, offset, number] = values.slice(at, at + 3);
    result = [...result.filter((note) => !overlaps(note, onset, offset)), { onset, offset, number, sung: number }];
  }
  return result.sort((a, b) => a.onset - b.onset);
}
