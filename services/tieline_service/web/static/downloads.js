// Buttons that save replies of the API as files.

import { button, el, fill } from "./dom.js";
import { notice } from "./widgets.js";

/** One button for each [text, path, file name]. */
export function downloads(api, files) {
  const trouble = el("div");
  const save = (path, name) =>
    api.download(path, name).then(
      () => fill(trouble),
      (error) => fill(trouble, notice("bad", "The download failed", error.message)),
    );
  const buttons = files.map(([text, path, name]) => button(text, () => save(path, name)));
  return [el("div.controls", {}, buttons), trouble];
}
