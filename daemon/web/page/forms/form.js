// Provides what every form shares: its fields, the token, and the message that says how it went.

import { ApiError, newId, token } from "../api.js";
import { fill, h } from "../dom.js";
import { capitalise } from "../format.js";

/** Holds whether the daemon takes posts at all, which it does only with a token. Each poll updates this. */
export const daemonState = { takesPosts: true };

/** Returns a control with its label and, if one is given, its hint. */
export function field(label, control, hint) {
  control.id = `field-${newId()}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  const note = hint && h("small", { id: `${control.id}-hint` }, hint);
  return h("div", { class: "field" }, h("label", { for: control.id }, label), control, note);
}

/** Returns an `input` of that type, which the browser does not complete from its history. */
export const input = (type, attributes) => h("input", { type, autocomplete: "off", ...attributes });

/** Returns the fields side by side. */
export const fieldRow = (...fields) => h("div", { class: "fields" }, fields);

/**
 * Gives a `select` its options, each a name or `[value, label]`. The chosen one stays even if it is not among them, so
 * that an update never picks another.
 */
export function setOptions(select, options, wanted = select.value) {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  if (wanted && !pairs.some(([value]) => value === wanted)) pairs.push([wanted, wanted]);
  fill(
    select,
    pairs.map(([value, label]) => h("option", { value, "data-key": value }, label)),
  );
  if (select.value !== wanted && pairs.some(([value]) => value === wanted)) select.value = wanted;
}

/** Returns the `node` with the fields for the token, and `keep()`, which stores what was entered. */
export function tokenFields() {
  const secret = input("password", { required: true, name: "token" });
  const remember = input("checkbox");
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
      ? capitalise(error.message)
      : "That needs the daemon's token. Enter it, and try again.";
  return error instanceof ApiError || error instanceof SyntaxError
    ? error.message
    : "The daemon did not answer. Try again: nothing counts twice.";
}

/**
 * Returns a form that calls `submit` and shows what that returns or throws. It asks for the token if there is none.
 * Beside its `node`, it has `run(action)`, which does the same for another button, and `tick()`, to be called at each
 * poll.
 */
export function form(label, fields, submit) {
  const secret = tokenFields();
  const send = h("button", { class: "primary" }, label);
  const outcome = h("div", { role: "status" });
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
    secret.node.hidden = secret.node.disabled = Boolean(token.get()) || !daemonState.takesPosts;
    closed.hidden = daemonState.takesPosts;
    send.disabled = !daemonState.takesPosts;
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

/** Posts events to a shop, and returns nodes that say how they fared, with `success` if all were applied. */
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
    warningList(receipts.flatMap((receipt) => receipt.warnings)),
  ];
}

/** Returns a paragraph for each warning. */
export const warningList = (texts) => texts.map((text) => h("p", { class: "warning" }, text));
