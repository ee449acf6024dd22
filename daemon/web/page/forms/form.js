// What every form shares: its fields, the token, and telling how it went.

import { newId, Refused, token } from "../api.js";
import { fill, h } from "../dom.js";
import { sentence } from "../format.js";

export const daemon = { takesPosts: true };

export function field(label, control, hint) {
  control.id = `field-${newId()}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  const note = hint && h("small", { id: `${control.id}-hint` }, hint);
  return h("div", { class: "field" }, h("label", { for: control.id }, label), control, note);
}

export const input = (type, attributes) => h("input", { type, autocomplete: "off", ...attributes });

export const row = (...fields) => h("div", { class: "fields" }, fields);

/** Options are names, or `[value, label]`. One that is chosen stays, so that an update never picks another. */
export function offer(select, options, wanted = select.value) {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  if (wanted && !pairs.some(([value]) => value === wanted)) pairs.push([wanted, wanted]);
  fill(
    select,
    pairs.map(([value, label]) => h("option", { value, "data-key": value }, label)),
  );
  if (select.value !== wanted && pairs.some(([value]) => value === wanted)) select.value = wanted;
}

export function tokenFields() {
  const [secret, remember] = [input("password", { required: true, name: "token" }), input("checkbox")];
  const hint = "http.token in the daemon's config";
  return {
    node: h(
      "fieldset",
      { class: "fields" },
      field("Token", secret, hint),
      h("label", { class: "check" }, remember, "Remember on this device"),
    ),
    keep() {
      token.set(secret.value.trim(), remember.checked);
      secret.value = "";
    },
  };
}

function explain(error) {
  if (error.status === 401)
    return error.code === "no_token"
      ? sentence(error.message)
      : "That needs the daemon's token. Enter it, and try again.";
  return error instanceof Refused || error instanceof SyntaxError
    ? error.message
    : "The daemon did not answer. Try again: nothing counts twice.";
}

/** `submit` may return what to tell the user. `run` does the same for another button's action. */
export function form(label, fields, submit) {
  const [secret, send, outcome] = [
    tokenFields(),
    h("button", { class: "primary" }, label),
    h("div", { role: "status" }),
  ];
  const closed = h(
    "p",
    { class: "warning" },
    "This daemon has no token, so nothing can be sent from here. Set http.token in its config.",
  );
  const node = h(
    "form",
    {
      onsubmit: (event) => {
        event.preventDefault();
        run(submit);
      },
    },
    closed,
    fields,
    secret.node,
    send,
    outcome,
  );
  let busy = false;

  function tick() {
    secret.node.hidden = secret.node.disabled = Boolean(token.get()) || !daemon.takesPosts;
    [closed.hidden, send.disabled] = [daemon.takesPosts, !daemon.takesPosts];
  }

  async function run(action) {
    if (busy) return;
    if (!secret.node.hidden && secret.node.querySelector("input").value) secret.keep();
    busy = true;
    fill(outcome, h("p", { class: "quiet" }, "Working…"));
    try {
      fill(outcome, await action());
    } catch (error) {
      fill(outcome, h("p", { class: "error" }, `✕ ${explain(error)}`));
    }
    busy = false;
    tick();
  }

  tick();
  return { node, run, tick };
}

/** Until the daemon has answered, the same events keep their ids, so that sending them again does no harm. */
const unanswered = new Map();

export async function sendEvents(shop, events, success) {
  const key = shop.name + JSON.stringify(events);
  if (!unanswered.has(key))
    unanswered.set(
      key,
      events.map((event) => ({ id: newId(), source: "page", ...event })),
    );
  const receipts = await shop.post("events", unanswered.get(key));
  unanswered.delete(key);
  const faults = receipts.flatMap(({ error }, n) =>
    error ? [(events.length > 1 ? `Change ${n + 1}: ` : "") + error.message] : [],
  );
  const waits = receipts.some(({ status }) => status === "parked");
  return [
    faults.map((fault) => h("p", { class: "error" }, `✕ ${fault}`)),
    faults.length > 0 && faults.length < events.length && h("p", {}, "The other changes were made."),
    waits &&
      h(
        "p",
        { class: "warning" },
        "The daemon does not know that order or operation yet, and keeps this until it does.",
      ),
    !faults.length &&
      !waits &&
      h("p", { class: "done" }, `✓ ${success} `, h("a", { href: shop.link("events") }, "See what it changed")),
    warnings(receipts.flatMap((receipt) => receipt.warnings)),
  ];
}

export const warnings = (texts) => texts.map((text) => h("p", { class: "warning" }, text));
