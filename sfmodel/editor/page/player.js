// The sound: the song or a stem, with the notes as a tone and a click over it.
// It comes from the kernel in tiles of a few seconds, so a corrected passage costs only its own tiles. It is mixed
// here in short slices, each of which is scheduled a moment ahead, so a loop has no gap and the tone keeps time.

const RATE = 44100;
const TILE = 4; // seconds
const KEPT_TILES = 60;
const SLICE = 4410; // samples
const AHEAD = 0.35; // seconds
const TONE_GAIN = 0.2;
const SONG_GAIN_UNDER_TONE = 0.55;

const hertz = (number) => 440 * 2 ** ((number - 69) / 12);
const timbre = (phase) => Math.sin(phase) + 0.45 * Math.sin(2 * phase) + 0.25 * Math.sin(3 * phase);

class Player {
  // `plan()` says what is to be heard: { song, stem, version, notes, line, grid, loop }. See Editor.soundPlan.
  constructor(plan, fetchTile) {
    Object.assign(this, { plan, fetchTile, tiles: new Map(), slices: [], phases: [], playing: false, position: 0 });
  }

  // The second of the song that is being heard.
  get time() {
    const now = this.context?.currentTime;
    const slice = this.slices.findLast(({ at }) => at <= now) ?? this.slices[0];
    return slice ? slice.start + clamp(now - slice.at, 0, slice.seconds) : this.position / RATE;
  }

  set time(seconds) {
    for (const { node } of this.slices) node.stop();
    Object.assign(this, { slices: [], position: Math.round(seconds * RATE) });
  }

  wake() {
    this.context ??= new AudioContext({ sampleRate: RATE });
    this.context.resume();
  }

  play() {
    this.wake();
    if (this.position >= Math.floor(this.plan().song.duration * RATE) - 1) this.position = 0;
    this.playing = true;
    this.timer = setInterval(() => this.schedule(), 40);
    this.schedule();
  }

  pause() {
    clearInterval(this.timer);
    const heard = this.time;
    this.time = heard; // this drops what is scheduled
    this.playing = false;
  }

  reset() {
    this.pause();
    Object.assign(this, { position: 0, tiles: new Map() });
  }

  // The samples of a tile, or null while they are on their way. An outdated tile serves only to avoid a gap in the sound.
  tile({ stem, version }, index) {
    const key = `${stem} ${index}`;
    const tile = this.tiles.get(key) ?? { samples: null };
    this.tiles.delete(key);
    this.tiles.set(key, tile); // the map is in the order of last use
    if (this.tiles.size > KEPT_TILES) this.tiles.delete(this.tiles.keys().next().value);
    if (tile.version !== version && !tile.asked) {
      tile.asked = true;
      this.fetchTile(stem, index * TILE, TILE).then(
        (bytes) => Object.assign(tile, { samples: new Int16Array(bytes), version, asked: false }),
        () => setTimeout(() => (tile.asked = false), 1000),
      );
    }
    return tile.version === version || this.slices.length ? tile.samples : null;
  }

  schedule() {
    const [plan, now] = [this.plan(), this.context.currentTime];
    const [from, to] = (plan.loop ?? [0, plan.song.duration]).map((time) => Math.floor(Math.min(time, plan.song.duration) * RATE));
    while (this.slices.length > 1 && this.slices[1].at <= now) this.slices.shift();
    for (;;) {
      const last = this.slices.at(-1);
      const end = last ? last.at + last.seconds : 0;
      if (end > now + AHEAD) return;
      if (plan.loop && to > from && (this.position >= to || this.position < from)) this.position = from;
      if (this.position >= to) return end <= now && this.pause();
      const index = Math.floor(this.position / (TILE * RATE));
      const samples = plan.stem ? this.tile(plan, index) : new Int16Array(0);
      const next = (index + 1) * TILE * RATE < to ? index + 1 : Math.floor(from / (TILE * RATE));
      if (plan.stem) this.tile(plan, next);
      if (!samples) return;
      const length = Math.min(SLICE, to - this.position, (index + 1) * TILE * RATE - this.position);
      const node = new AudioBufferSourceNode(this.context, { buffer: this.mixed(plan, samples, length) });
      const at = Math.round((end > now ? end : now + 0.05) * RATE) / RATE;
      node.connect(this.context.destination);
      node.start(at);
      this.slices.push({ node, at, start: this.position / RATE, seconds: length / RATE });
      this.position += length;
    }
  }

  mixed({ song, notes, line, grid }, samples, length) {
    const [start, stop] = [this.position / RATE, (this.position + length) / RATE];
    const added = new Float32Array(length);
    // Add `sound(t)` from `onset` to `offset`, where t counts seconds from the onset.
    const add = (onset, offset, sound) => {
      const last = Math.min(length, (offset - start) * RATE);
      for (let n = Math.max(0, Math.ceil((onset - start) * RATE)); n < last; n++) added[n] += sound(start + n / RATE - onset);
    };
    for (const voice of notes ? song.voices : []) {
      for (const note of voice.notes.filter(({ onset, offset }) => onset < stop && offset > start)) {
        add(note.onset, note.offset, noteSound(note.number + voice.tuning, note.offset - note.onset, TONE_GAIN / song.voices.length));
      }
    }
    for (const [index, voice] of (line ? song.voices : []).entries()) {
      const state = (this.phases[index] ??= { phase: 0, gain: 0 });
      add(start, stop, (t) => {
        const frame = Math.min(Math.round((start + t) / song.hop), voice.pitch.length - 1);
        state.gain += 0.005 * ((TONE_GAIN / song.voices.length) * voice.voiced[frame] - state.gain);
        state.phase += (2 * Math.PI * hertz(voice.pitch[frame])) / RATE;
        return state.gain * timbre(state.phase);
      });
    }
    for (const { time, bar } of grid ?? []) {
      if (time < stop && time + 0.05 > start) add(time, time + 0.05, (t) => 0.3 * Math.exp(-90 * t) * Math.sin(2 * Math.PI * (bar === null ? 1100 : 1650) * t));
    }
    const buffer = new AudioBuffer({ length, numberOfChannels: 2, sampleRate: RATE });
    const [first, gain] = [this.position % (TILE * RATE), (notes || grid ? SONG_GAIN_UNDER_TONE : 1) / 32768];
    for (const channel of [0, 1]) {
      buffer.copyToChannel(added.map((value, n) => value + gain * (samples[2 * (first + n) + channel] ?? 0)), channel);
    }
    return buffer;
  }

  // Sound one pitch for a moment, as a note is selected or moved. Playback is not disturbed.
  audition(pitch) {
    if (this.playing) return;
    this.wake();
    const [length, sound] = [0.3 * RATE, noteSound(pitch, 0.3, TONE_GAIN)];
    const buffer = new AudioBuffer({ length, sampleRate: RATE });
    buffer.copyToChannel(Float32Array.from({ length }, (_, n) => sound(n / RATE)), 0);
    this.auditioned?.stop();
    this.auditioned = new AudioBufferSourceNode(this.context, { buffer });
    this.auditioned.connect(this.context.destination);
    this.auditioned.start();
  }

  close() {
    this.pause();
    this.context?.close();
  }
}

// A note's sound as a function of its own time. Its attack makes a repeated pitch heard as a new note.
function noteSound(pitch, seconds, gain) {
  const speed = 2 * Math.PI * hertz(pitch);
  return (t) => gain * Math.min(t / 0.005, (seconds - t) / 0.02, 0.7 + 0.3 * Math.exp(-8 * t)) * timbre(speed * t);
}
