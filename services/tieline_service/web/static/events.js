// Listens to the service's events. An EventSource cannot send a token, so this reads them by fetch.

const AGAIN_MS = 2000;
const SILENCE_MS = 30_000; // Three of the service's heartbeats.

/**
 * Calls `heard(name)` at each event, and `heard("break")` now and then while there is no stream.
 * A hidden tab lets go of its stream, since a browser allows only six connections to a service.
 */
export async function listen(api, heard) {
  const position = { id: "" };
  for (;;) {
    while (document.hidden) await once("visibilitychange");
    try {
      await read(api, position, heard);
    } catch (error) {
      if (error.status === 401) return;
    }
    if (document.hidden) continue;
    await new Promise((resolve) => setTimeout(resolve, AGAIN_MS));
    heard("break");
  }
}

function once(name) {
  return new Promise((resolve) => document.addEventListener(name, resolve, { once: true }));
}

async function read(api, position, heard) {
  const ending = new AbortController();
  const { signal } = ending;
  document.addEventListener("visibilitychange", () => ending.abort(), { signal });
  const headers = { ...api.headers, "Last-Event-ID": position.id };
  let watchdog;
  try {
    const reply = await api.request("events", { headers, signal });
    const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
    let unread = "";
    for (;;) {
      watchdog = setTimeout(() => ending.abort(), SILENCE_MS);
      const { done, value } = await reader.read();
      clearTimeout(watchdog);
      if (done) return;
      const events = (unread + value).split("\n\n");
      unread = events.pop();
      for (const [, id, name] of events.join("\n").matchAll(/^id: (.*)\nevent: (.*)$/gm)) {
        position.id = id;
        heard(name);
      }
    }
  } finally {
    clearTimeout(watchdog);
    ending.abort();
  }
}
