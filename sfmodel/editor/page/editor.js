// The editor's page: controls, mouse and keys. A name from a user only ever becomes text.

const PAGE = `
  <div class="row" data-editing>
    <button data-act="choose">Upload a song</button><input type="file" hidden>
    <select name="songs" aria-label="Songs in the folder"></select>
  </div>
  <div class="row status"><span role="status"></span><progress max="1" hidden></progress></div>
  <div role="alert"></div>
  <div class="row">
    <button data-act="play" title="Space">Play</button>
    <label title="V switches">Hear <select name="source"></select></label>
    <label title="L"><input type="checkbox" name="loop"> Loop</label>
    <span class="group">
      <button data-act="zoomIn" title="+, or Ctrl and the wheel">Zoom in</button>
      <button data-act="zoomOut" title="-">Zoom out</button>
      <button data-act="whole">Whole song</button>
    </span>
    <output name="where"></output>
  </div>
  <canvas tabindex="0" aria-label="Piano roll"></canvas>
  <input type="range" name="scroll" min="0" step="any" aria-label="Scroll">
  <div class="row legend">
    <span class="salience">salience</span><span class="contour">sung</span><span class="guess">best guess</span>
    <span class="note">notes</span><span class="confidence">confidence</span>
  </div>
  <div class="row" data-editing>
    <span class="group">
      <button data-tool="select" title="Drag over a passage, or drag a note or its ends">Select</button>
      <button data-tool="draw" title="Draw roughly where the melody is (D)">Draw</button>
      <button data-tool="split" title="Click in a note (X)">Split</button>
    </span>
    <span class="group">
      <button data-act="sung" data-passage title="S">Sung</button>
      <button data-act="unsung" data-passage title="Delete">Not sung</button>
      <button data-act="up" data-passage title="Up arrow">Octave up</button>
      <button data-act="down" data-passage title="Down arrow">Octave down</button>
      <button data-act="join" data-passage title="J">Join</button>
    </span>
    <span class="group">
      <button data-act="undo" title="Ctrl+Z">Undo</button><button data-act="redo" title="Ctrl+Shift+Z">Redo</button>
    </span>
  </div>
  <div class="row" data-editing>
    <label>Method <select name="method"></select></label>
    <label>K <input type="range" name="K"><output></output></label>
    <label>R <input type="range" name="R"><output></output></label>
    <label>β <input type="range" name="beta"><output></output></label>
    <span role="note"></span>
  </div>
  <div class="row" data-editing>
    <select name="file" aria-label="File to download"></select><button data-act="download">Download</button>
    <label>Tempo <input type="number" name="tempo" min="10" max="1000" placeholder="the song's"></label>
    <label><input type="checkbox" name="bends"> Pitch bends</label>
  </div>
  <audio></audio>`;

const KEYS = {
  " ": "play", v: "nextSource", l: "toggleLoop", "+": "zoomIn", "=": "zoomIn", "-": "zoomOut", escape: "deselect",
  arrowleft: "earlier", arrowright: "later", s: "sung", delete: "unsung", backspace: "unsung", j: "join",
  arrowup: "up", arrowdown: "down", d: "drawTool", x: "splitTool",
};

class Editor {
  constructor(model, root) {
    root.className = "sfmodel-editor";
    root.innerHTML = PAGE;
    root.dataset.lmSuppressShortcuts = "true"; // JupyterLab's keys would delete and move cells
    Object.assign(this, { root, queue: Promise.resolve(), jobs: 0, marks: { playhead: 0 }, tool: "select", folder: [] });
    this.roll = new Roll(this.find("canvas"));
    this.player = new Player(this.find("audio"));
    this.kernel = new Kernel(model, (share) => (this.find("progress").value = share), (text) => this.alert(text));
    this.listen();
    this.run("Analysing…", () => this.begin());
    const tick = () => { this.frame = requestAnimationFrame(tick); if (this.roll.song) this.redraw(); };
    tick();
  }

  find(selector) { return this.root.querySelector(selector); }
  field(name) { return this.find(`[name=${name}]`); }
  alert(text) { this.find("[role=alert]").textContent = text; }
  offer(name, values) { this.field(name).replaceChildren(...values.map((value) => new Option(value, value))); }

  // Jobs run one at a time and in order. One that fails leaves a sentence.
  run(label, job) {
    this.jobs++;
    this.root.ariaBusy = "true";
    this.queue = this.queue.then(async () => {
      this.alert("");
      this.find("[role=status]").textContent = label;
      Object.assign(this.find("progress"), { hidden: false }).removeAttribute("value");
      await job().catch((error) => this.alert(error.message));
      this.find("progress").hidden = true;
      this.root.ariaBusy = String(--this.jobs > 0);
      this.describe();
    });
  }

  async begin() {
    this.facts = await this.kernel.ask("hello");
    this.kernel.piece = this.facts.piece;
    for (const row of this.root.querySelectorAll("[data-editing]")) row.hidden = !this.facts.editable;
    this.offer("source", SOURCES);
    this.offer("method", this.facts.methods);
    this.offer("file", this.facts.files);
    if (this.facts.editable) await this.browse([]);
    await this.accept(await this.kernel.ask("state"), true);
  }

  async browse(folder) {
    const { folders, songs } = await this.kernel.ask("list", { folder: folder.join("/") });
    this.folder = folder;
    this.offer("songs", [...(folder.length ? ["../"] : []), ...folders.map((name) => `${name}/`), ...songs]);
    this.field("songs").prepend(new Option(`or pick one in ${folder.join("/") || "this folder"}…`, "", true, true));
  }

  // Take the kernel's state. A new song resets the view and the sound.
  async accept(state, refitted = false) {
    const [pitch, voiced, confidence, rows] = state.bytes.map((bytes) => new Float32Array(bytes));
    const notes = Array.from({ length: rows.length / 3 }, (_, i) => ({ onset: rows[3 * i], offset: rows[3 * i + 1], number: rows[3 * i + 2] }));
    const another = state.song !== this.roll.song?.song;
    Object.assign(this.roll, { song: { ...state, pitch, voiced, confidence, notes }, stale: true });
    this.player.forget(another ? SOURCES : ["voice", "accompaniment"]);
    if (another) {
      this.player.audio.pause();
      Object.assign(this.player, { loaded: null, cued: 0 });
      this.marks.selection = this.roll.salience = null;
      this.roll.show(0, this.roll.duration);
      this.roll.fitPitches();
    }
    if (another || refitted) {
      const found = await this.kernel.download("salience");
      Object.assign(this.roll, { salience: { ...found, values: new Uint8Array(await found.blob.arrayBuffer()) }, stale: true });
    }
    if (this.player.playing) await this.loadSound();
  }

  loadSound() {
    this.find("[role=status]").textContent = this.player.file === "mix" ? "Loading the sound…" : "Separating…";
    return this.player.load(async (name) => (await this.kernel.download("file", { name: `${name}.flac` }, "audio/flac")).blob);
  }

  describe() {
    const song = this.roll.song;
    const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
    const saved = song?.saved ? `, saved in ${song.saved}` : "";
    const edits = song && this.facts.editable ? `, ${count(song.edits, "correction")}${saved}` : "";
    this.find("[role=status]").textContent = song
      ? `${song.name}: ${clock(this.roll.duration, 0)}, ${count(song.notes.length, "note")}${edits}.`
      : "No song is open.";
    if (!song || this.jobs) return;
    this.field("method").value = song.settings.method;
    for (const [name, usual] of Object.entries(this.facts.sliders)) {
      const values = (this.facts.sliders[name] = [...new Set([...usual, song.settings[name]])].sort((a, b) => a - b));
      Object.assign(this.field(name), { max: values.length - 1, value: values.indexOf(song.settings[name]) });
      this.field(name).nextSibling.value = song.settings[name];
      this.field(name).parentElement.hidden = name in song.hiddenSliders;
    }
    this.find("[role=note]").textContent = [...new Set(Object.values(song.hiddenSliders))].join(" ");
  }

  redraw() {
    const { roll, player, marks } = this;
    const [from, to] = marks.selection ?? [0, roll.duration - 0.05];
    if (player.playing && this.field("loop").checked && (player.time >= to || player.time < from - 0.05)) player.time = from;
    const visible = (time) => roll.start <= time && time <= roll.start + roll.span;
    if (player.playing && visible(marks.playhead) && !visible(player.time)) roll.show(player.time - 0.05 * roll.span);
    marks.playhead = player.time;
    player.follow(roll.song);
    const shown = JSON.stringify([marks, player.playing, this.tool, roll.canvas.clientWidth, getComputedStyle(roll.canvas).color]);
    if (!roll.stale && shown === this.shown) return;
    this.shown = shown;
    roll.draw(marks);
    Object.assign(this.field("scroll"), { max: roll.duration - roll.span, value: roll.start, disabled: roll.span >= roll.duration });
    this.field("where").value = `${clock(player.time)} · showing ${clock(roll.start)} to ${clock(roll.start + roll.span)}`;
    this.find("[data-act=play]").textContent = player.playing ? "Pause" : "Play";
    this.find("[data-act=undo]").disabled = !roll.song.edits;
    this.find("[data-act=redo]").disabled = !roll.song.undone;
    for (const button of this.root.querySelectorAll("[data-passage]")) button.disabled = !marks.selection;
    for (const button of this.root.querySelectorAll("[data-tool]")) button.ariaPressed = String(button.dataset.tool === this.tool);
  }

  // Whatever goes wrong, such as saving, the page ends by showing the kernel's state.
  change(label, what, values, refitted = false) {
    this.run(label, async () => {
      try {
        await this.accept(await this.kernel.ask(what, typeof values === "function" ? values() : values), refitted);
      } catch (error) {
        if (this.roll.song) await this.accept(await this.kernel.ask("state"), refitted);
        throw error;
      }
    });
  }

  edit(kind, passage = this.marks.selection, values = () => []) {
    if (passage && this.facts.editable) {
      this.change("Correcting…", "edit", () => ({ kind, start: passage[0], stop: passage[1], values: values(passage) }));
    }
  }

  byOctave(semitones) {
    this.edit("octave", this.marks.selection, (passage) => {
      const { pitch, voiced, hop } = this.roll.song;
      const [first, last] = passage.map((time) => Math.ceil(time / hop));
      const all = pitch.slice(Math.min(first, pitch.length - 1), Math.max(last, first + 1));
      const sung = all.filter((_, n) => voiced[first + n]);
      const sorted = (sung.length ? sung : all).sort();
      return [(sorted[sorted.length >> 1] + sorted[(sorted.length - 1) >> 1]) / 2 + semitones];
    });
  }

  hear(source) {
    this.field("source").value = this.player.source = source;
    if (this.player.playing) this.run("", () => this.loadSound());
  }

  get actions() {
    const { roll, player, marks } = this;
    const middle = () => {
      const time = marks.selection ? (marks.selection[0] + marks.selection[1]) / 2 : player.time;
      return clamp(time, roll.start, roll.start + roll.span);
    };
    const toggle = (tool) => () => (this.tool = this.tool === tool || !this.facts.editable ? "select" : tool);
    return {
      play: () => (player.playing ? player.audio.pause() : this.run("", () => this.loadSound().then(() => player.audio.play()))),
      nextSource: () => this.hear(SOURCES[(SOURCES.indexOf(player.source) + 1) % SOURCES.length]),
      toggleLoop: () => this.field("loop").click(),
      zoomIn: () => roll.zoom(0.5, middle()),
      zoomOut: () => roll.zoom(2, middle()),
      whole: () => { roll.show(0, roll.duration); roll.fitPitches(); },
      earlier: () => roll.show(roll.start - roll.span / 4),
      later: () => roll.show(roll.start + roll.span / 4),
      deselect: () => (marks.selection = null),
      drawTool: toggle("draw"),
      splitTool: toggle("split"),
      sung: () => this.edit("sung"),
      unsung: () => this.edit("unsung"),
      join: () => this.edit("join"),
      up: () => this.byOctave(12),
      down: () => this.byOctave(-12),
      undo: () => this.change("Undoing…", "step", { back: true }),
      redo: () => this.change("Redoing…", "step", { back: false }),
      download: () => this.download(this.field("file").value),
    };
  }

  download(name) {
    const values = { name, tempo: this.field("tempo").value ? this.field("tempo").valueAsNumber : null, bends: this.field("bends").checked };
    this.run(`Making ${name}…`, async () => {
      const href = URL.createObjectURL((await this.kernel.download("file", values, "application/octet-stream")).blob);
      Object.assign(document.createElement("a"), { href, download: `${this.roll.song.name.replace(/\.\w+$/, "")}.${name}` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    });
  }

  upload(file) {
    this.run(`Uploading ${file.name}…`, async () => {
      await this.kernel.upload(file);
      this.find("[role=status]").textContent = `Analysing ${file.name}…`;
      await this.accept(await this.kernel.ask("finish"));
    });
  }

  pick(name) {
    if (name.endsWith("/")) this.run("", () => this.browse(name === "../" ? this.folder.slice(0, -1) : [...this.folder, name.slice(0, -1)]));
    else if (name) this.change(`Analysing ${name}…`, "pick", { path: [...this.folder, name].join("/") });
  }

  listen() {
    const canvas = this.roll.canvas;
    this.root.onclick = ({ target }) => {
      if (target.dataset.act === "choose") return this.find("[type=file]").click();
      if (!this.roll.song || !(target.dataset.act || target.dataset.tool)) return;
      this.tool = target.dataset.tool ?? this.tool;
      this.actions[target.dataset.act]?.();
      canvas.focus({ preventScroll: true });
    };
    this.root.onkeydown = (event) => {
      const key = event.key.toLowerCase();
      const action = event.ctrlKey || event.metaKey ? { z: event.shiftKey ? "redo" : "undo", y: "redo" }[key] : KEYS[key];
      event.stopPropagation();
      if (event.target !== canvas || !action || !this.roll.song) return;
      event.preventDefault();
      this.actions[action]();
    };
    this.find("[type=file]").onchange = ({ target }) => { if (target.files.length) this.upload(target.files[0]); target.value = ""; };
    this.field("songs").onchange = ({ target }) => { this.pick(target.value); target.value = ""; };
    this.field("source").onchange = ({ target }) => this.hear(target.value);
    this.field("scroll").oninput = ({ target }) => this.roll.show(target.valueAsNumber);
    this.field("method").onchange = ({ target }) => this.change("Fitting…", "settings", { method: target.value }, true);
    for (const name of ["K", "R", "beta"]) {
      const chosen = () => this.facts.sliders[name][this.field(name).value];
      this.field(name).oninput = () => (this.field(name).nextSibling.value = chosen());
      this.field(name).onchange = () => {
        const value = chosen();
        const values = () => { const { method, K, R, beta } = this.roll.song.settings; return { method, K, R, beta, [name]: value }; };
        this.change("Fitting…", "settings", values, name !== "beta");
      };
    }
    canvas.addEventListener("wheel", (event) => this.roll.song && onWheel(this.roll, event), { passive: false });
    canvas.onpointerdown = (event) => this.roll.song && event.button === 0 && onPress(this, event);
  }

  close() {
    cancelAnimationFrame(this.frame);
    this.kernel.close();
    this.player.close();
  }
}

export default {
  render({ model, el }) {
    const editor = new Editor(model, el.appendChild(document.createElement("div")));
    return () => editor.close();
  },
};
