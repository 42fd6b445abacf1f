// The score's settings, its bar lines on the roll, and its engraved pages. All are made again a moment after a change.

const ENGRAVING_DELAY = 1200; // milliseconds without a change

class ScorePanel {
  constructor(editor) {
    Object.assign(this, { editor, pages: editor.find(".pages"), found: {}, made: {}, urls: [], changedAt: 0, visible: false });
    this.observer = new IntersectionObserver((entries) => (this.visible = entries.at(-1).isIntersecting));
    this.observer.observe(this.pages);
    for (const name of ["title", "key", "metre", "tempo", "downbeat"]) {
      editor.field(name).onchange = ({ target }) => {
        const text = target.value.trim();
        this.set(name, !text ? null : target.type === "number" ? Number(text) : text);
      };
    }
  }

  // A value of null leaves that setting to be found from the song.
  set(name, value) { this.editor.outbox.add("score_settings", { [name]: value }); }

  scaleTempo(factor) {
    const tempo = this.editor.roll.song.score.tempo ?? this.found.tempo;
    if (tempo) this.set("tempo", Math.round(100 * factor * tempo) / 100);
  }

  reset() {
    Object.assign(this, { found: {}, made: {} });
    this.editor.roll.grid = [];
    this.pages.replaceChildren();
  }

  // Show the settings. An empty field says what was found in its place.
  describe() {
    const { editor, found } = this;
    const { score, foundKey, title } = editor.roll.song;
    const automatic = (value) => (value === undefined || value === null ? "automatic" : `${value} (found)`);
    editor.field("key").options[0].text = automatic(foundKey);
    editor.field("metre").options[0].text = automatic(score.metre ? null : found.metre);
    editor.field("title").placeholder = title;
    editor.field("tempo").placeholder = automatic(score.tempo ? null : found.tempo && Math.round(found.tempo));
    editor.field("downbeat").placeholder = automatic("downbeat" in score ? null : found.downbeat?.toFixed(2));
    for (const name of ["title", "key", "metre", "tempo", "downbeat"]) {
      const field = editor.field(name);
      if (field !== document.activeElement || field.tagName === "SELECT") field.value = score[name] ?? "";
    }
  }

  // Called for each picture. Starts the work that is due, one job at a time.
  update() {
    const { song } = this.editor.roll;
    const wanted = { bars: `${song.song} ${song.revision}`, pages: `${song.song} ${song.revision}` };
    const isOutdated = String(this.made.pages !== wanted.pages || this.shown !== wanted.pages);
    if (this.pages.ariaBusy !== isOutdated) this.pages.ariaBusy = isOutdated;
    if (this.working || this.editor.outbox.changes.length) return;
    if (this.made.bars !== wanted.bars) this.make("bars", wanted.bars, (task) => this.findBars(task));
    else if (this.made.pages !== wanted.pages && this.visible && performance.now() - this.changedAt > ENGRAVING_DELAY) {
      this.make("pages", wanted.pages, (task) => this.engrave(task).finally(() => (this.shown = wanted.pages)));
    }
  }

  async make(what, version, work) {
    this.made[what] = version;
    this.working = true;
    try {
      await work(new Task(null, "", (text) => this.editor.alert(text)));
    } catch (error) {
      if (error instanceof LostRequest) this.made[what] = null;
      else this.pages.textContent = error.message;
    }
    this.working = false;
  }

  async findBars(task) {
    const { roll, kernel } = this.editor;
    const found = await kernel.job(task, "bars");
    if (found.song !== roll.song.song) return;
    this.found = found;
    Object.assign(roll, { grid: found.beats.map(([time, bar]) => ({ time, bar })), stale: true });
    this.describe();
  }

  // The pages are shown as pictures, in which nothing can run.
  async engrave(task) {
    const { roll, kernel } = this.editor;
    if (!this.pages.querySelector("img")) this.pages.textContent = "Engraving the score…";
    const offer = await kernel.job(task, "engrave");
    const pages = JSON.parse(await (await kernel.fetch(offer)).text());
    if (offer.song !== roll.song.song) return;
    const urls = pages.map((svg) => URL.createObjectURL(new Blob([svg], { type: "image/svg+xml" })));
    const images = urls.map((src, index) => Object.assign(new Image(), { src, alt: `Page ${index + 1} of the score` }));
    await Promise.allSettled(images.map((image) => image.decode())); // so that the panel keeps its place
    this.pages.replaceChildren(...images);
    for (const url of this.urls) URL.revokeObjectURL(url);
    this.urls = urls;
  }

  close() { this.observer.disconnect(); }
}
