// Shown where even reading needs the token.

import { token } from "../api.js";
import { card, fill, h, quiet } from "../dom.js";
import { tokenFields } from "../forms/form.js";

export function signIn(refusal, retry) {
  if (refusal.code === "no_token") {
    return {
      node: card(
        "No token is set",
        quiet(
          "From another computer or through a proxy, this page needs a token. Set http.token in the daemon's config.",
        ),
      ),
    };
  }
  const [secret, outcome] = [tokenFields(), h("p", { class: "error", role: "status" })];

  async function onsubmit(event) {
    event.preventDefault();
    secret.keep();
    await retry();
    fill(outcome, !token.get() && "✕ That is not the daemon's token.");
  }

  return {
    node: card("Sign in", h("form", { onsubmit }, secret.node, h("button", { class: "primary" }, "Sign in"), outcome)),
  };
}
