// Asks for the token where even reading needs it.

import { token } from "../api.js";
import { card, fill, h, mutedText } from "../dom.js";
import { tokenFields } from "../forms/form.js";

/** Returns the view that asks for the token and then calls `retry`, or says that the daemon has no token. */
export function signInView(refusal, retry) {
  if (refusal.code === "no_token") {
    return {
      node: card(
        "No token is set",
        mutedText(
          "From another computer or through a proxy, this page needs a token. Set http.token in the daemon's config.",
        ),
      ),
    };
  }
  const secret = tokenFields();
  const outcome = h("p", { class: "error", role: "status" });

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
