// Signing in and out. The token is kept for this tab alone, and leaves the address bar at once.

import { Api } from "./api.js";
import { button, el, field, fill } from "./dom.js";
import { masthead, notice } from "./widgets.js";

const TOKEN = `tieline token ${location.pathname}`;
const REFUSED = "This service does not accept that token.";
const TOKEN_FORM = /^[\w.~+/=-]+$/;

/** Calls `start({api, role, der, signOut})` once there is a token that may read something. */
export async function signIn(name, start) {
  takeTokenFromLink();
  addEventListener("hashchange", () => takeTokenFromLink() && location.reload());
  const token = sessionStorage.getItem(TOKEN);
  if (!token) return askForToken(name);
  const refuse = (why) => {
    sessionStorage.removeItem(TOKEN);
    askForToken(name, why);
  };
  if (!TOKEN_FORM.test(token)) return refuse(REFUSED);
  const api = new Api(token, () => refuse(REFUSED));
  try {
    const { role, der } = await api.get("me");
    await start({ api, role, der, signOut: button("Sign out", forgetToken, { class: "link" }) });
  } catch (error) {
    if (error.status === 401 || error.status === 403) return refuse(REFUSED);
    const failure = notice("bad", "The page could not load", error.message);
    const again = el(
      "p",
      {},
      button("Try again", () => location.reload()),
    );
    fill(document.body, masthead(name), el("main", {}, failure, again));
  }
}

function forgetToken() {
  sessionStorage.removeItem(TOKEN);
  location.reload();
}

function takeTokenFromLink() {
  // URLSearchParams would read a token's "+" as a space.
  const token = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get("token");
  if (token === null) return false;
  sessionStorage.setItem(TOKEN, token);
  history.replaceState(null, "", location.pathname + location.search);
  return true;
}

function askForToken(name, why) {
  const input = el("input", { type: "password", required: true, autocomplete: "off" });
  const onsubmit = (event) => {
    event.preventDefault();
    sessionStorage.setItem(TOKEN, input.value.trim().replace(/^.*#token=/, ""));
    location.reload();
  };
  const form = el(
    "form.card.sign-in",
    { onsubmit },
    el("h1", {}, "Sign in"),
    el("p.note", {}, "Open the link that was printed at start-up, or paste a token below."),
    why && notice("bad", why),
    field("Token", input),
    el("button.primary", {}, "Sign in"),
  );
  fill(document.body, masthead(name), el("main", {}, form));
  input.focus();
}
