// Requests to the kernel, its jobs, and files to and from it in pieces. widget.py joins the scripts into one module.

const SILENCE = 6000; // milliseconds without an answer, after which the server is reported as stopped
const POLL = { tick: 120, idle: 1500, unanswered: 2000 }; // milliseconds

class LostRequest extends Error {
  constructor() { super("The connection was lost for a moment: try that again."); }
}

class Kernel {
  // `events` has onPoll(answer), onSilence(isSilent) and isBusy(), which asks for frequent polls.
  constructor(model, events) {
    Object.assign(this, { model, events, waiting: new Map(), jobs: new Map(), piece: 2 ** 21 });
    Object.assign(this, { silent: false, quietTicks: 0, polledAt: 0, polls: 0, prefix: Math.random().toString(36).slice(2), count: 0 });
    this.listener = (answer, buffers) => this.receive(answer, buffers);
    model.on("msg:custom", this.listener);
    this.timer = setInterval(() => this.tick(), POLL.tick);
  }

  ask(what, values = {}, buffers = []) {
    return new Promise((resolve, reject) => {
      const id = `${this.prefix}-${this.count++}`;
      this.waiting.set(id, { resolve, reject });
      try {
        this.model.send({ id, do: what, with: values }, undefined, buffers);
      } catch {
        // The connection is closed. The request stays unanswered, and tick() reports that.
      }
    });
  }

  receive(answer, buffers) {
    const asked = this.waiting.get(answer.id); // another view of the widget may have asked
    if (!asked) return;
    // The kernel answers in order, so a request that is older than this one will never be answered.
    for (const [id, older] of this.waiting) {
      this.waiting.delete(id);
      if (older === asked) break;
      older.reject(new LostRequest());
    }
    this.quietTicks = 0;
    this.setSilent(false);
    if (answer.error) return asked.reject(new Error(answer.error));
    const bytes = (buffers ?? []).map((view) => view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength));
    asked.resolve({ ...answer, bytes });
  }

  setSilent(silent) {
    if (silent === this.silent) return;
    this.silent = silent;
    this.events.onSilence(silent);
  }

  // Ticks are counted in place of time, so that a computer that wakes from sleep raises no false alarm.
  tick() {
    this.quietTicks = this.waiting.size ? this.quietTicks + 1 : 0;
    if (this.quietTicks * POLL.tick > SILENCE) this.setSilent(true);
    const pause = this.polls ? POLL.unanswered : this.jobs.size || this.events.isBusy() ? 0 : POLL.idle;
    if (performance.now() - this.polledAt >= pause) this.poll();
  }

  async poll() {
    this.polledAt = performance.now();
    this.polls++;
    const answer = await this.ask("poll", { jobs: [...this.jobs.keys()] }).catch(() => null);
    this.polls--;
    if (!answer) return;
    for (const [id, report] of Object.entries(answer.jobs)) {
      const job = this.jobs.get(id);
      if (!job) continue;
      if (report.ended) {
        this.jobs.delete(id);
        job.resolve(report);
      } else job.task.show(report.share);
    }
    this.events.onPoll(answer);
  }

  // Start a job in the kernel, and give its result. `task` shows its progress and warnings, and can cancel it.
  async job(task, what, values = {}) {
    const { job } = await this.ask(what, values);
    task.onCancel = () => this.ask("cancel", { job }).catch(() => {});
    if (task.cancelled) task.onCancel();
    const report = await new Promise((resolve) => this.jobs.set(job, { resolve, task }));
    task.check();
    if (report.warning) task.warn(report.warning);
    if (report.error) throw new Error(report.error);
    return report.result;
  }

  // The content that the kernel offers under a ticket.
  async fetch({ ticket, size }, task = null) {
    const pieces = [];
    for (let offset = 0; offset < size; offset += this.piece) {
      task?.check();
      task?.show(offset / size);
      pieces.push((await this.ask("piece", { ticket, offset })).bytes[0]);
    }
    return new Blob(pieces, { type: "application/octet-stream" });
  }

  async upload(task, file) {
    await this.ask("begin", { name: file.name, size: file.size });
    for (let offset = 0; offset < file.size; offset += this.piece) {
      task.check();
      task.show(offset / file.size);
      await this.ask("upload", { offset }, [await file.slice(offset, offset + this.piece).arrayBuffer()]);
    }
  }

  close() {
    clearInterval(this.timer);
    this.model.off("msg:custom", this.listener);
  }
}

class Cancelled extends Error {}

// A line on the page for work that takes a while: its name, its progress and a button to cancel it.
class Task {
  constructor(parent, label, warn) {
    Object.assign(this, { warn, cancelled: false, onCancel: () => {} });
    this.element = Object.assign(document.createElement("div"), { className: "task" });
    this.element.innerHTML = `<span></span><progress max="1"></progress><button>Cancel</button>`;
    this.label = label;
    this.element.lastChild.onclick = () => this.cancel();
    parent?.append(this.element);
  }

  set label(text) { this.element.firstChild.textContent = text; }

  show(share) {
    const bar = this.element.querySelector("progress");
    if (share > 0) bar.value = share;
    else bar.removeAttribute("value");
  }

  cancel() {
    this.cancelled = this.element.lastChild.disabled = true;
    this.onCancel();
  }

  check() {
    if (this.cancelled) throw new Cancelled();
  }

  end() { this.element.remove(); }
}

// What the browser remembers from one visit to the next. A browser may refuse to, and then nothing is remembered.
function remember(storage, key, value) {
  try {
    if (value === null) window[storage].removeItem(key);
    else window[storage].setItem(key, JSON.stringify(value));
  } catch {
    // The editor works without it.
  }
}

function recall(storage, key) {
  try {
    return JSON.parse(window[storage].getItem(key));
  } catch {
    return null;
  }
}

function rememberedKeys(beginning) {
  try {
    return Object.keys(localStorage).filter((key) => key.startsWith(beginning));
  } catch {
    return [];
  }
}
