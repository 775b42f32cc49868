// The REST API of the service that served this page.

// The pages show messages as they are, so they read every version.
const ANY_VERSION = "9999";

import { el } from "./dom.js";

const PATIENCE_MS = 60_000;

/** `status` is 0 if the service did not answer. */
export class ApiError extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

export class Api {
  /** `refused` is called when the service does not know the token. */
  constructor(token, refused) {
    this.headers = { "Tieline-Version": ANY_VERSION, Authorization: `Bearer ${token}` };
    this.refused = refused;
  }

  async get(path) {
    return (await this.request(path)).json();
  }

  async post(path, body) {
    return (await this.request(path, { method: "POST", body: JSON.stringify(body) })).json();
  }

  async put(path, body) {
    return (await this.request(path, { method: "PUT", body: JSON.stringify(body) })).json();
  }

  async delete(path) {
    await this.request(path, { method: "DELETE" });
  }

  /** Saves a reply as a file. A plain link cannot, because it sends no token. */
  async download(path, name) {
    const href = URL.createObjectURL(await (await this.request(path)).blob());
    el("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), PATIENCE_MS);
  }

  async request(path, options = {}) {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    const reply = await fetch(`v1/${path}`, { headers: this.headers, signal, ...options }).catch(
      () => Promise.reject(new ApiError("The service does not answer.", 0)),
    );
    if (reply.ok) return reply;
    if (reply.status === 401) this.refused();
    const problem = await reply.json().catch(() => ({}));
    throw new ApiError(problem.detail ?? `HTTP status ${reply.status}`, reply.status);
  }
}
