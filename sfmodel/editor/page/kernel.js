// Requests to the kernel, and files to and from it in pieces. widget.py joins the scripts into one module.

class Kernel {
  constructor(model, onProgress, onWarning) {
    Object.assign(this, { model, onProgress, waiting: new Map(), piece: 2 ** 21 });
    this.listener = (answer, buffers) => {
      if ("progress" in answer) return this.waiting.size && onProgress(answer.progress);
      const asked = this.waiting.get(answer.id); // another view of the widget may have asked
      if (!asked) return;
      this.waiting.delete(answer.id);
      if (answer.warning) onWarning(answer.warning);
      if (answer.error) return asked.reject(new Error(answer.error));
      const bytes = buffers.map((view) => view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength));
      asked.resolve({ ...answer, bytes });
    };
    model.on("msg:custom", this.listener);
  }

  ask(what, values = {}, buffers = []) {
    return new Promise((resolve, reject) => {
      const id = Math.random().toString(36).slice(2);
      this.waiting.set(id, { resolve, reject });
      this.model.send({ id, do: what, with: values }, undefined, buffers);
    });
  }

  async download(what, values, type = "") {
    const offer = await this.ask(what, values);
    const pieces = [];
    for (let offset = 0; offset < offer.size; offset += this.piece) {
      this.onProgress(offset / offer.size);
      pieces.push((await this.ask("piece", { ticket: offer.ticket, offset })).bytes[0]);
    }
    return { ...offer, blob: new Blob(pieces, { type }) };
  }

  async upload(file) {
    await this.ask("begin", { name: file.name, size: file.size });
    for (let offset = 0; offset < file.size; offset += this.piece) {
      this.onProgress(offset / file.size);
      await this.ask("upload", { offset }, [await file.slice(offset, offset + this.piece).arrayBuffer()]);
    }
  }

  close() {
    this.model.off("msg:custom", this.listener);
  }
}
