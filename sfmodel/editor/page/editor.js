// The editor's page: its state, controls and keys. A name from a user only ever becomes text.
// widget.py puts editor.html into the constant PAGE.

const FIRST_VIEW = 14; // seconds
const IDLE_REDRAW = 100; // milliseconds between looks for something new to draw, while nothing moves
const OFFLINE = "The server is not answering, so correcting is paused. Your work so far is safe. If the server has stopped, "
  + "start it again and reload this page. If it is only busy, this message will go away.";

// The action of each key: always, and in each of the two modes. "mod" is Ctrl, or ⌘ on a Mac.
const KEYS = {
  always: {
    " ": "play", v: "nextSource", l: "toggleLoop", t: "toggleTone", c: "toggleClick", "+": "zoomIn", "=": "zoomIn", "-": "zoomOut",
    pageup: "earlier", pagedown: "later", home: "rewind", escape: "deselect", "mod a": "selectAll",
    arrowleft: "previous", arrowright: "next", "shift arrowleft": "extendBack", "shift arrowright": "extend",
  },
  editing: { "mod z": "undo", "mod shift z": "redo", "mod y": "redo", m: "nextMode", 1: "firstVoice", 2: "secondVoice" },
  notes: {
    arrowup: "up", arrowdown: "down", "shift arrowup": "octaveUp", "shift arrowdown": "octaveDown",
    "mod arrowup": "octaveUp", "mod arrowdown": "octaveDown", "mod arrowleft": "nudgeBack", "mod arrowright": "nudge",
    delete: "remove", backspace: "remove", n: "addHere", k: "snap", j: "join", a: "addTool", x: "splitTool",
  },
  singing: { arrowup: "lineUp", arrowdown: "lineDown", s: "sung", delete: "unsung", backspace: "unsung", d: "drawTool" },
};

const HINTS = {
  notes: "Click a note and press ↑ or ↓, or drag it or one of its ends. Double-click to add one. This changes the score, and leaves the sound alone.",
  singing: "Drag over a passage where the orange line is wrong, or choose Draw. The voice and accompaniment tracks follow that line.",
  add: "Click where a note is missing, or drag to give its length. Esc goes back to selecting.",
  split: "Click inside a note, where the new one should begin. Esc goes back to selecting.",
  draw: "Draw roughly along the singer's pitch. The line snaps to the likeliest pitch within two semitones. Esc goes back to selecting.",
  note: "↑ ↓ move by a semitone, and with Shift by an octave. ← → go to the next note. Space plays from here, and L loops.",
  passage: "Press Not sung if the line follows an instrument here, or Sung if the dotted line is the singer. L loops the passage.",
};

class Editor {
  constructor(model, root) {
    root.className = "sfmodel-editor";
    root.innerHTML = PAGE;
    root.dataset.lmSuppressShortcuts = "true"; // JupyterLab's keys would delete and move cells
    Object.assign(this, { root, tasks: 0, marks: { playhead: 0 }, mode: "notes", tool: "select", folder: [], remark: "" });
    Object.assign(this, { stems: { version: 0, exist: false }, facts: { editable: false } });
    this.roll = new Roll(this.find("canvas"));
    this.kernel = new Kernel(model, {
      onPoll: (answer) => this.onPoll(answer),
      onSilence: (silent) => this.onSilence(silent),
      isBusy: () => Boolean(this.separating),
    });
    const fetchTile = async (stem, start, seconds) => (await this.kernel.ask("sound", { stem, start, seconds })).bytes[0];
    this.player = new Player(() => this.soundPlan(), fetchTile);
    this.outbox = new Outbox(this);
    this.tools = new Tools(this);
    this.score = new ScorePanel(this);
    this.listen();
    this.showControls();
    this.run("Finding the melody…", (task) => this.begin(task));
    this.timer = setInterval(() => this.redraw(), IDLE_REDRAW);
  }

  find(selector) { return this.root.querySelector(selector); }
  all(selector) { return [...this.root.querySelectorAll(selector)]; }
  field(name) { return this.find(`[name=${name}]`); }
  offer(name, values) { this.field(name).replaceChildren(...values.map((value) => new Option(value, value))); }
  get canEdit() { return this.facts.editable && !this.kernel.silent; }

  // A problem stays on the page until it is dismissed, or a task begins. A remark stays until the next action.
  alert(text) {
    this.field("problem").firstChild.textContent = text;
    this.field("problem").hidden = !text;
  }

  say(text) { this.remark = text; }

  // Work that takes a while. The rest of the page stays usable meanwhile.
  async run(label, work) {
    const task = new Task(this.find(".tasks"), label, (text) => this.alert(text));
    this.alert("");
    this.tasks++;
    this.showBusy();
    try {
      await work(task);
    } catch (error) {
      if (!(error instanceof Cancelled)) this.alert(error.message);
    }
    task.end();
    this.tasks--;
    this.describe();
  }

  // Opening songs

  async begin(task) {
    this.facts = await this.kernel.ask("hello");
    this.kernel.piece = this.facts.piece;
    for (const name of ["method", "key", "metre"]) this.offer(name, this.facts.choices[name]);
    for (const name of ["key", "metre"]) this.field(name).prepend(new Option("automatic", "", true, true));
    this.showControls();
    if (this.facts.editable) await this.browse([]).catch((error) => this.alert(error.message));
    // After a reload this tab has its own song again, and a new tab has the last one that was opened.
    const last = this.facts.resumes && (recall("sessionStorage", this.songKey) ?? recall("localStorage", this.songKey));
    if (last) {
      task.label = `Opening ${last.split("/").at(-1)} again…`;
      try {
        return await this.open(task, "pick", { path: last });
      } catch (error) {
        task.check();
        this.alert(error.message);
        for (const storage of ["sessionStorage", "localStorage"]) remember(storage, this.songKey, null);
      }
    }
    await this.open(task, "open");
  }

  get songKey() { return `sfmodel song ${this.facts.place}`; }

  async open(task, what, values = {}) {
    try {
      await this.kernel.job(task, what, values);
    } catch (error) {
      if (error instanceof Cancelled) await this.refresh(); // the job may have ended just before
      throw error;
    }
    await this.refresh();
  }

  async browse(folder) {
    const { folders, songs } = await this.kernel.ask("list", { folder: folder.join("/") });
    this.folder = folder;
    this.offer("songs", [...(folder.length ? ["../"] : []), ...folders.map((name) => `${name}/`), ...songs]);
    this.field("songs").prepend(new Option(`or pick one in ${folder.join("/") || "this folder"}…`, "", true, true));
  }

  pick(name) {
    if (name.endsWith("/")) {
      this.run("Listing the songs…", () => this.browse(name === "../" ? this.folder.slice(0, -1) : [...this.folder, name.slice(0, -1)]));
    } else if (name) {
      this.run(`Finding the melody of ${name}…`, (task) => this.open(task, "pick", { path: [...this.folder, name].join("/") }));
    }
  }

  upload(file) {
    this.run(`Uploading ${file.name}…`, async (task) => {
      await this.kernel.upload(task, file);
      task.label = `Finding the melody of ${file.name}…`;
      await this.open(task, "finish");
      await this.browse(this.folder);
    });
  }

  // The kernel's state

  async refresh() {
    const state = await this.kernel.ask("state", { opening: false });
    if (state.song) this.accept(state);
  }

  // Show a state, with the edits that are still on their way. A new song resets the view and the sound.
  accept(state) {
    const { roll } = this;
    const voices = state.tunings.map((tuning, index) => {
      const [pitch, voiced, confidence] = state.bytes.slice(4 * index, 4 * index + 3).map((bytes) => new Float32Array(bytes));
      const rows = new Float64Array(state.bytes[4 * index + 3]);
      const note = (_, i) => ({ onset: rows[4 * i], offset: rows[4 * i + 1], number: rows[4 * i + 2], sung: rows[4 * i + 3] });
      return { tuning, pitch, voiced, confidence, notes: Array.from({ length: rows.length / 4 }, note) };
    });
    const before = roll.song;
    const isNew = state.song !== before?.song;
    if (isNew) this.player.reset();
    Object.assign(roll, { song: { ...state, voices }, active: Math.min(roll.active, voices.length - 1), stale: true });
    for (const { what, values, identity } of this.outbox.changes) if (what === "edit" && identity === state.identity) this.preview(values);
    this.score.changedAt = performance.now();
    if (isNew || voices.length !== before.voices.length) {
      roll.fitPitches();
      this.separating?.cancel();
      this.stems = { version: 0, exist: false };
      this.offerSources();
      this.offer("file", state.files);
      this.showControls();
    }
    if (isNew) this.onNewSong();
    if (this.stems.exist && state.revision !== before.revision) this.kernel.poll(); // which starts the stems' update
    if (isNew || state.analysis !== before.analysis) this.loadSalience(roll.song);
    this.describe();
  }

  onNewSong() {
    const { roll } = this;
    this.marks.selection = roll.salience = null;
    this.score.reset();
    roll.show((roll.voice.notes[0]?.onset ?? 0) - 1.5, FIRST_VIEW);
    this.player.time = roll.start;
    if (!this.facts.editable) return;
    if (roll.song.path) for (const storage of ["sessionStorage", "localStorage"]) remember(storage, this.songKey, roll.song.path);
    this.outbox.resend();
  }

  async loadSalience({ song, analysis }) {
    try {
      const offer = await this.kernel.ask("salience");
      const values = new Uint8Array(await (await this.kernel.fetch(offer)).arrayBuffer());
      const isCurrent = song === this.roll.song.song && analysis === this.roll.song.analysis;
      if (isCurrent) Object.assign(this.roll, { salience: { ...offer, values }, stale: true });
    } catch (error) {
      this.alert(error.message);
    }
  }

  // Each poll says what another tab has changed, and how far the stems are.
  onPoll({ song, revision, outdated, stems, problem }) {
    const shown = this.roll.song;
    if (!shown) return;
    if (problem && problem !== this.problem) this.alert(problem);
    this.problem = problem;
    const isBehind = song > shown.song || (song === shown.song && revision > shown.revision);
    if (isBehind && !this.outbox.changes.length && !this.dragging) this.refresh().catch(() => {});
    if (song !== shown.song) return;
    if (outdated && !this.tasks && this.followed !== revision) {
      this.followed = revision;
      this.run("Following the settings of another tab…", (task) => this.open(task, "follow"));
    }
    this.stems = stems;
    if (stems.outdated) this.updateStems();
  }

  onSilence(silent) {
    Object.assign(this.field("offline"), { textContent: silent ? OFFLINE : "", hidden: !silent });
    if (silent && this.roll.song) this.outbox.keep();
    this.showControls();
    this.describe();
  }

  // Corrections

  edit(edit) {
    if (!this.canEdit) return;
    const values = { ...edit, voice: this.roll.song.voices.length > 1 ? this.roll.active + 1 : 0 };
    this.preview(values);
    this.outbox.add("edit", values);
    this.describe();
  }

  preview(edit) {
    const voice = this.roll.song.voices[Math.max(edit.voice - 1, 0)];
    if (voice) voice.notes = previewed(voice.notes, edit);
    this.roll.stale = true;
  }

  changeSettings(values) {
    this.run("Finding the melody again…", (task) => this.open(task, "settings", values));
  }

  changeVoices(voices) {
    this.run(voices > 1 ? "Finding the two voices…" : "Going back to one voice…", async (task) => {
      await this.open(task, "voices", { voices });
      const isMissing = this.roll.song.voices.some((voice) => !voice.notes.length);
      if (voices > 1) this.say(`${isMissing ? "Only one singer was found: draw the other, or go back to one. " : ""}One singer and two each keep their own corrections.`);
    });
  }

  chooseMode(mode) {
    Object.assign(this, { mode, tool: "select" });
    Object.assign(this.roll, { mode, stale: true });
    this.showControls();
  }

  chooseVoice(index) {
    if (index < this.roll.song.voices.length) Object.assign(this.roll, { active: index, stale: true });
  }

  // Sound

  offerSources() {
    const voices = this.roll.song.voices.length > 1 ? { voice1: "voice 1", voice2: "voice 2" } : { voice: "the voice" };
    const sources = { mix: "the song", ...voices, accompaniment: "the accompaniment", tone: "the sung pitch as a tone", nothing: "nothing" };
    this.field("source").replaceChildren(...Object.entries(sources).map(([value, text]) => new Option(text, value)));
  }

  get wantedStem() {
    const source = this.field("source").value;
    return ["mix", "tone", "nothing"].includes(source) ? null : source;
  }

  // Until a stem has been separated, the song is heard in its place.
  soundPlan() {
    const source = this.field("source").value;
    const isStem = this.wantedStem && this.stems.exist;
    return {
      song: this.roll.song,
      stem: isStem ? source : source === "mix" || this.wantedStem ? "mix" : null,
      version: isStem ? `${this.stems.version} ${this.roll.song.revision}` : 0,
      notes: this.field("tone").checked,
      line: source === "tone",
      grid: this.field("click").checked ? this.roll.grid : null,
      loop: this.field("loop").checked ? (this.marks.selection ?? [0, this.roll.duration]) : null,
    };
  }

  // Keep the stems in step with the corrections: while one is listened to, and from then on.
  async updateStems() {
    if (this.separating || !(this.wantedStem || (this.stems.exist && !this.stemsPaused))) return;
    const label = this.stems.exist ? "Separating the corrected passage…" : "Separating the voice. You hear the song until then…";
    this.separating = new Task(this.find(".tasks"), label, (text) => this.alert(text));
    this.stemsPaused = false;
    try {
      await this.kernel.job(this.separating, "separate");
    } catch (error) {
      if (!(error instanceof Cancelled)) this.alert(error.message);
      this.stemsPaused = true;
      if (this.wantedStem) this.field("source").value = "mix";
    }
    this.separating.end();
    this.separating = null;
  }

  download(name) {
    const { title } = this.roll.song;
    const stem = this.roll.song.name.replace(/\.\w+$/, "") || title;
    this.run(`Making ${name}…`, async (task) => {
      while (this.outbox.sending) await this.outbox.sending;
      const offer = await this.kernel.job(task, "file", { name, bends: this.field("bends").checked });
      const href = URL.createObjectURL(await this.kernel.fetch(offer, task));
      Object.assign(document.createElement("a"), { href, download: `${stem}.${name}` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    });
  }

  // Showing

  showControls() {
    const { song } = this.roll;
    const isShown = ({ dataset }) => (!("editing" in dataset) || this.facts.editable) && (!("song" in dataset) || song)
      && (!dataset.for || dataset.for === this.mode) && (!("duet" in dataset) || song?.voices.length > 1)
      && (!("solo" in dataset) || song?.voices.length === 1);
    for (const part of this.all("[data-editing], [data-song], [data-for], [data-duet], [data-solo]")) part.hidden = !isShown(part);
    for (const part of this.all("[data-changes], [data-act=choose], [name=songs]")) part.disabled = this.kernel.silent;
    for (const tab of this.all("[role=tab]")) tab.ariaSelected = String(tab.dataset.mode === this.mode);
    this.root.dataset.mode = this.mode;
  }

  showBusy() {
    const busy = String(this.tasks > 0 || this.outbox.changes.length > 0);
    if (this.root.ariaBusy !== busy) this.root.ariaBusy = busy;
  }

  describe() {
    const { song } = this.roll;
    const status = this.find("[role=status]");
    this.showBusy();
    if (!song) return (status.textContent = this.tasks ? "" : "No song is open.");
    const notes = counted(song.voices.reduce((sum, voice) => sum + voice.notes.length, 0), "note");
    const edits = this.facts.editable ? `, ${counted(song.edits, "correction")}` : "";
    status.textContent = `${song.name}: ${clock(song.duration, 0)}, ${notes}${edits}`;
    if (!this.facts.editable) return;
    const unsent = this.outbox.changes.length;
    const saving = this.kernel.silent ? `${counted(unsent, "change")} kept in this browser until the server is back` : "Saving…";
    const saved = song.unsaved ? "Not saved: download your corrections" : song.saved ? "All changes are saved" : "Changes are saved as you go";
    Object.assign(this.field("saved"), { textContent: unsent ? saving : saved, title: song.saved || "" });
    if (!unsent) this.score.describe();
    if (!this.tasks) this.describeSettings();
  }

  describeSettings() {
    const { settings, hiddenSliders, voices } = this.roll.song;
    this.field("voices").value = voices.length;
    this.field("method").value = settings.method;
    for (const [name, usual] of Object.entries(this.facts.sliders)) {
      const values = (this.facts.sliders[name] = [...new Set([...usual, settings[name]])].sort((a, b) => a - b));
      Object.assign(this.field(name), { max: values.length - 1, value: values.indexOf(settings[name]) });
      this.field(name).nextSibling.value = settings[name];
      this.field(name).parentElement.hidden = name in hiddenSliders;
    }
    this.find("[role=note]").textContent = [...new Set(Object.values(hiddenSliders))].join(" ");
  }

  hint() {
    const notes = this.tools.selected;
    if (this.remark || this.tool !== "select") return this.remark || HINTS[this.tool];
    if (this.mode === "singing") return this.marks.selection ? HINTS.passage : HINTS.singing;
    if (notes.length !== 1) return notes.length ? `${counted(notes.length, "note")} selected. ${HINTS.note}` : HINTS.notes;
    const key = keyOf(notes[0], this.roll.song);
    const foreign = isInKey(notes[0].number, key) ? "" : `, which is not in ${key.name}`;
    return `${noteName(notes[0].number, key)} at ${clock(notes[0].onset, 2)}${foreign}. ${HINTS.note}`;
  }

  redrawSoon() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.redraw();
    });
  }

  redraw() {
    const { roll, player, marks } = this;
    this.showBusy();
    if (!roll.song) return;
    if (player.playing) this.redrawSoon();
    if (this.facts.editable) this.score.update();
    const visible = (time) => roll.start <= time && time <= roll.start + roll.span;
    const time = player.time;
    if (player.playing && !this.dragging && visible(marks.playhead) && !visible(time)) roll.show(time - 0.05 * roll.span);
    marks.playhead = time;
    const shown = JSON.stringify([marks, player.playing, this.tool, this.remark, roll.canvas.clientWidth, getComputedStyle(roll.canvas).color]);
    if (!roll.stale && shown === this.shown) return;
    this.shown = shown;
    if (roll.stale) roll.drawOverview(this.find(".overview svg"));
    roll.draw(marks);
    Object.assign(this.field("scroll"), { max: roll.duration, value: roll.start + roll.span / 2 });
    this.field("where").value = `${clock(time)} · showing ${clock(roll.start)} to ${clock(roll.start + roll.span)}`;
    this.setText(this.find("[data-act=play]"), player.playing ? "Pause" : "Play");
    this.setText(this.field("hint"), this.hint());
    this.find("[data-act=undo]").disabled = !roll.song.undoable;
    this.find("[data-act=redo]").disabled = !roll.song.undone;
    const count = this.tools.selected.length;
    const available = { passage: marks.selection, notes: count, several: count > 1 };
    for (const button of this.all("[data-needs]")) button.disabled = !available[button.dataset.needs];
    for (const button of this.all("[data-tool]")) button.ariaPressed = String(button.dataset.tool === this.tool);
    for (const button of this.all("[data-voice]")) button.ariaPressed = String(Number(button.dataset.voice) === roll.active);
  }

  setText(element, text) {
    if (element.textContent !== text) element.textContent = text;
  }

  // Buttons and keys

  get actions() {
    const { roll, player, marks, tools } = this;
    const middle = () => {
      const time = marks.selection ? (marks.selection[0] + marks.selection[1]) / 2 : player.time;
      return clamp(time, roll.start, roll.start + roll.span);
    };
    const toggle = (tool) => () => (this.tool = this.tool === tool ? "select" : tool);
    const source = this.field("source");
    return {
      play: () => (player.playing ? player.pause() : player.play()),
      rewind: () => { player.time = 0; roll.show(0); },
      nextSource: () => { source.selectedIndex = (source.selectedIndex + 1) % source.length; source.onchange(); },
      toggleLoop: () => this.field("loop").click(),
      toggleTone: () => this.field("tone").click(),
      toggleClick: () => this.field("click").click(),
      zoomIn: () => roll.zoom(0.5, middle()),
      zoomOut: () => roll.zoom(2, middle()),
      whole: () => { roll.show(0, roll.duration); roll.fitPitches(); },
      earlier: () => roll.show(roll.start - roll.span / 2),
      later: () => roll.show(roll.start + roll.span / 2),
      deselect: () => (this.tool === "select" ? (marks.selection = null) : (this.tool = "select")),
      selectAll: () => (marks.selection = [0, roll.duration]),
      previous: () => tools.step(-1, false),
      next: () => tools.step(1, false),
      extendBack: () => tools.step(-1, true),
      extend: () => tools.step(1, true),
      nextMode: () => this.chooseMode(this.mode === "notes" ? "singing" : "notes"),
      firstVoice: () => this.chooseVoice(0),
      secondVoice: () => this.chooseVoice(1),
      addTool: toggle("add"),
      splitTool: toggle("split"),
      drawTool: toggle("draw"),
      up: () => tools.transpose(1),
      down: () => tools.transpose(-1),
      octaveUp: () => tools.transpose(12),
      octaveDown: () => tools.transpose(-12),
      nudgeBack: () => tools.nudge(-1),
      nudge: () => tools.nudge(1),
      snap: () => tools.snap(),
      join: () => tools.join(),
      addHere: () => tools.addHere(),
      remove: () => tools.remove(),
      swap: () => tools.swap(),
      sung: () => tools.changeSinging("sung"),
      unsung: () => tools.changeSinging("unsung"),
      lineUp: () => tools.moveLine(12),
      lineDown: () => tools.moveLine(-12),
      undo: () => this.outbox.add("step", { back: true }),
      redo: () => this.outbox.add("step", { back: false }),
      halfTempo: () => this.score.scaleTempo(0.5),
      doubleTempo: () => this.score.scaleTempo(2),
      downbeatHere: () => this.score.set("downbeat", Math.round(1000 * player.time) / 1000),
      download: () => this.download(this.field("file").value),
    };
  }

  onClick(button) {
    const { act, tool, mode, voice, file, stem } = button.dataset;
    if (act === "choose") return this.find("[type=file]").click();
    if (act === "dismiss") return this.alert("");
    if (!this.roll.song) return;
    this.say("");
    if (tool) this.tool = tool;
    if (mode) this.chooseMode(mode);
    if (voice) this.chooseVoice(Number(voice));
    if (file || stem) this.download(file ?? `${stem}.${this.field("format").value}`);
    this.actions[act]?.();
    this.showBusy();
  }

  onKey(event) {
    event.stopPropagation();
    if (event.target !== this.roll.canvas || !this.roll.song || event.altKey) return;
    const keys = { ...KEYS.always, ...(this.canEdit && { ...KEYS.editing, ...KEYS[this.mode] }) };
    const [mod, key] = [event.ctrlKey || event.metaKey ? "mod " : "", event.key.toLowerCase()];
    const action = (event.shiftKey && keys[`${mod}shift ${key}`]) || keys[mod + key];
    if (!action) return;
    event.preventDefault();
    this.say("");
    this.actions[action]();
    this.showBusy();
  }

  listen() {
    const canvas = this.roll.canvas;
    // After a click on a control the keys go to the roll again. Someone who came by the Tab key stays where they are.
    this.root.onclick = ({ target, detail }) => {
      const button = target.closest("button");
      if (button) this.onClick(button);
      if (detail && (button || target.type === "checkbox" || target.name === "scroll")) canvas.focus({ preventScroll: true });
    };
    this.root.onkeydown = (event) => this.onKey(event);
    this.find("[type=file]").onchange = ({ target }) => { if (target.files.length) this.upload(target.files[0]); target.value = ""; };
    this.field("songs").onchange = ({ target }) => { this.pick(target.value); target.value = ""; };
    this.field("source").onchange = () => { this.kernel.poll(); canvas.focus({ preventScroll: true }); };
    this.field("scroll").oninput = ({ target }) => this.roll.show(target.valueAsNumber - this.roll.span / 2);
    this.field("voices").onchange = ({ target }) => this.changeVoices(Number(target.value));
    this.field("method").onchange = ({ target }) => this.changeSettings({ method: target.value });
    for (const name of ["K", "R", "beta"]) {
      const chosen = () => this.facts.sliders[name][this.field(name).value];
      this.field(name).oninput = () => (this.field(name).nextSibling.value = chosen());
      this.field(name).onchange = () => this.changeSettings({ [name]: chosen() });
    }
    canvas.addEventListener("wheel", (event) => this.roll.song && onWheel(this.roll, event), { passive: false });
    canvas.addEventListener("pointermove", (event) => this.roll.song && !this.dragging && onHover(this, event));
    canvas.onpointerdown = (event) => this.roll.song && event.button === 0 && onPress(this, event);
    canvas.ondblclick = (event) => this.roll.song && onDoubleClick(this, event);
    for (const type of ["click", "keydown", "input", "wheel", "pointermove", "pointerup"]) {
      this.root.addEventListener(type, () => this.redrawSoon(), { passive: true });
    }
    this.onLeaving = () => this.roll.song && this.outbox.keep();
    window.addEventListener("pagehide", this.onLeaving);
  }

  close() {
    this.onLeaving();
    window.removeEventListener("pagehide", this.onLeaving);
    clearInterval(this.timer);
    cancelAnimationFrame(this.frame);
    for (const part of [this.kernel, this.player, this.score]) part.close();
  }
}

export default {
  render({ model, el }) {
    const root = el.appendChild(document.createElement("div"));
    root.editor = new Editor(model, root); // for the browser's console, and for tests
    return () => root.editor.close();
  },
};
