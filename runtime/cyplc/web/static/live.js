// The stream of frames, and whether it can be trusted.

import { refreshSession, session } from "./api.js";

const STALE_AFTER = 2_500; // ten frames
const GIVE_UP_AFTER = 10_000;
const RETRY = 1_000;

export class Live {
  #socket = null;
  #wishes = "";
  #heard = Infinity; // while nothing is shown, nothing can go stale
  #tried = 0;

  /** `onSession` is called whenever the session has been read anew. */
  constructor({ onFrame, onStale, onSession }) {
    Object.assign(this, { onFrame, onStale, onSession });
    setInterval(() => this.#check(), 250);
    // Timers are slowed in a hidden tab, and old values must not greet the operator's return.
    document.addEventListener("visibilitychange", () => this.#check());
  }

  ask(wishes) {
    const text = JSON.stringify(wishes);
    if (text !== this.#wishes && this.#socket?.readyState === WebSocket.OPEN) this.#socket.send((this.#wishes = text));
  }

  async connect() {
    this.#drop();
    const tried = (this.#tried = performance.now());
    const answered = await refreshSession().catch(() => null);
    if (tried !== this.#tried) return;
    if (answered) this.onSession();
    if (!answered) this.#retry();
    else if (session.role) this.#open();
    else this.#heard = Infinity;
  }

  #open() {
    const address = new URL("api/live", location.href);
    address.protocol = address.protocol.replace("http", "ws");
    this.#heard = Math.min(this.#heard, performance.now());
    this.#socket = new WebSocket(address);
    this.#socket.onclose = () => this.#retry();
    this.#socket.onmessage = (message) => {
      this.#heard = performance.now();
      this.onFrame(JSON.parse(message.data));
    };
  }

  #drop() {
    if (this.#socket) Object.assign(this.#socket, { onclose: null, onmessage: null }).close();
    this.#socket = null;
    this.#wishes = "";
  }

  #retry() {
    const tried = this.#tried;
    this.onStale();
    setTimeout(() => tried === this.#tried && this.connect(), RETRY);
  }

  #check() {
    const now = performance.now();
    if (now - this.#heard > STALE_AFTER) this.onStale();
    // A cut cable closes nothing.
    if (now - Math.max(this.#heard, this.#tried) > GIVE_UP_AFTER) this.connect();
  }
}
