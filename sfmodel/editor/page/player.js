// The sound: the mix or a stem, or the melody as a tone. The mix is the tone's clock.

const SOURCES = ["mix", "voice", "accompaniment", "tone"];

class Player {
  constructor(audio) {
    Object.assign(this, { audio, source: "mix", urls: {}, loaded: null });
  }

  get time() {
    return this.loaded ? this.audio.currentTime : (this.cued ?? 0);
  }

  set time(seconds) {
    if (this.loaded) this.audio.currentTime = seconds;
    else this.cued = seconds;
  }

  get playing() {
    return !this.audio.paused;
  }

  // The file that the chosen source needs.
  get file() {
    return this.source === "tone" ? "mix" : this.source;
  }

  forget(names) {
    for (const name of names) {
      if (this.urls[name]) URL.revokeObjectURL(this.urls[name]);
      delete this.urls[name];
    }
  }

  // Bring the element up to date with the source, at the same place in the song.
  async load(fetchBlob) {
    const file = this.file;
    this.urls[file] ??= URL.createObjectURL(await fetchBlob(file));
    this.audio.muted = this.source === "tone";
    if (this.loaded === this.urls[file]) return;
    const [time, playing] = [this.time, this.playing];
    await new Promise((resolve, reject) => {
      this.audio.onloadedmetadata = resolve;
      this.audio.onerror = () => reject(new Error("This browser cannot play the sound. The downloads still work."));
      this.audio.src = this.loaded = this.urls[file];
    });
    this.time = time;
    if (playing) await this.audio.play();
  }

  // Called for each picture: schedule the tone for the next moments of the contour.
  follow(song) {
    const sounding = this.playing && this.source === "tone";
    if (sounding && !this.context) {
      this.context = new AudioContext();
      this.wave = new OscillatorNode(this.context, { type: "triangle" });
      this.gain = new GainNode(this.context, { gain: 0 });
      this.wave.connect(this.gain).connect(this.context.destination);
      this.wave.start();
    }
    if (!this.context) return;
    const now = this.context.currentTime;
    for (const parameter of [this.wave.frequency, this.gain.gain]) parameter.cancelScheduledValues(now);
    for (let ahead = 0; ahead <= 16; ahead++) {
      const [frame, at] = [Math.round(this.time / song.hop) + ahead, now + ahead * song.hop];
      const sung = sounding && ahead < 16 && song.voiced[frame] > 0; // ends in silence, should the page stall
      if (sung) this.wave.frequency.setTargetAtTime(440 * 2 ** ((song.pitch[frame] - 69) / 12), at, 0.003);
      this.gain.gain.setTargetAtTime(sung ? 0.25 : 0, at, 0.005);
    }
  }

  close() {
    this.audio.pause();
    this.context?.close();
    this.forget(SOURCES);
  }
}
