// Provides the parts of forms. A part is a group of fields with a `node`, `refresh()`, and the `value()` to send.

import { button, h } from "../dom.js";
import { capitalise, DAY, UNIT_NAMES } from "../format.js";
import { field, fieldRow, input, setOptions } from "./form.js";

const select = (required = true) => h("select", { required });
/** Returns an input for a date and time. Its value has no offset, so the daemon reads it in the shop's zone. */
const dateTimeInput = (shop) => input("datetime-local", { max: new Date(shop.lastDay).toISOString().slice(0, 16) });
const optionalValue = (control) => control.value || undefined;
const CHOOSE = ["", "Choose…"];

/** Returns a required date input that is set to so many days after the shop's now. */
export const dateInput = (shop, days) =>
  input("date", { required: true, value: shop.clock.date(shop.now + days * DAY) });

async function openOrders(shop) {
  const plan = await shop.plan(true);
  const names = [...(plan?.promises.map(({ order }) => order) ?? []), ...(plan?.unplanned ?? [])];
  return [CHOOSE, ...names.sort(new Intl.Collator("en", { numeric: true }).compare)];
}

/** Returns a part that holds one or more of what `make` returns, with buttons to add and remove them. */
export function repeatablePart(noun, make) {
  const parts = [];
  const list = h("div");
  const more = button(`Add ${noun}`, async () => (await add()).node.querySelector("select, input").focus());

  async function add() {
    const part = make();
    const remove = () => {
      parts.splice(parts.indexOf(part), 1);
      line.remove();
      more.focus();
    };
    const line = h(
      "div",
      { class: "part" },
      part.node,
      parts.length > 0 && button("Remove", remove, { class: "plain" }),
    );
    parts.push(part);
    list.append(line);
    if (parts.length > 1) await part.refresh();
    return part;
  }

  add();
  return {
    node: h("div", { class: "several" }, list, more),
    refresh: () => Promise.all(parts.map((part) => part.refresh())),
    value: () => parts.map((part) => part.value()),
  };
}

/** Returns a part that shows one of several, chosen by its label among the keys of `makers`. */
export function choiceOfParts(label, makers) {
  const choice = select();
  const slot = h("div");
  let part = Object.values(makers)[0]();
  setOptions(choice, Object.keys(makers));
  slot.append(part.node);
  choice.onchange = () => {
    part = makers[choice.value]();
    slot.replaceChildren(part.node);
    part.refresh();
  };
  return {
    node: h("div", {}, fieldRow(field(label, choice)), slot),
    refresh: () => part.refresh(),
    value: () => part.value(),
  };
}

function itemFields(shop) {
  const name = select();
  const quantity = input("number", { required: true, min: 1, value: 1 });
  return {
    node: fieldRow(field(shop.kind === "lines" ? "Family" : "Product", name), field("Quantity", quantity)),
    refresh: async () => setOptions(name, Object.keys((await shop.floor()).products)),
    value: () => ({ product: name.value, quantity: +quantity.value }),
  };
}

function operationFields(shop) {
  const machine = select(false);
  const duration = input("text", { required: true, size: 8 });
  return {
    node: fieldRow(
      field("Machine", machine),
      field("Duration", duration, `in ${UNIT_NAMES[shop.time_unit]}s, or like 90m`),
    ),
    async refresh() {
      const { resources } = await shop.floor();
      setOptions(
        machine,
        [...new Set(resources.flatMap(({ group, name }) => [group ?? name, name])), ["", "(outside)"]],
        machine.length ? machine.value : null,
      );
    },
    value: () => ({ machine: optionalValue(machine), duration: duration.value }),
  };
}

/** Returns the part that says what an order is for: its items, a product, or operations in a row. */
export function orderContentFields(shop) {
  if (shop.takes("order.created", "items")) {
    const items = repeatablePart("an item", () => itemFields(shop));
    const add = (sums, { product, quantity }) => sums.set(product, (sums.get(product) ?? 0) + quantity);
    return { ...items, value: () => ({ items: Object.fromEntries(items.value().reduce(add, new Map())) }) };
  }
  const routing = () => {
    const steps = repeatablePart("an operation", () => operationFields(shop));
    return {
      ...steps,
      value: () => ({ operations: steps.value().map((step, n) => ({ id: `op-${n + 1}`, ...step })) }),
    };
  };
  const node = h("div");
  let part = null;
  return {
    node,
    async refresh() {
      const hasProducts = Object.keys((await shop.floor()).products).length > 0;
      part ??= hasProducts
        ? choiceOfParts("Made as", { "Operations in a row": routing, "A product": () => itemFields(shop) })
        : routing();
      if (!node.firstChild) node.append(part.node);
      await part.refresh();
    },
    value: () => part.value(),
  };
}

/** Returns the part for a `machine.down` event, with the machine `chosen` selected at first. */
export function outageFields(shop, chosen) {
  const machine = select();
  const hasCount = shop.takes("machine.down", "count");
  const from = dateTimeInput(shop);
  const until = dateTimeInput(shop);
  const count = input("number", { min: 1, value: 1, required: true });
  return {
    node: fieldRow(
      field(capitalise(shop.resource), machine),
      hasCount && field("How many machines", count),
      field("From", from, "empty for now"),
      field("Until", until, "empty if nobody knows"),
    ),
    refresh: async () =>
      setOptions(
        machine,
        [CHOOSE, ...(await shop.floor()).resources.map(({ name }) => name)],
        machine.length ? machine.value : chosen,
      ),
    value: () => ({
      type: "machine.down",
      machine: machine.value,
      from: optionalValue(from),
      until: optionalValue(until),
      ...(hasCount && { count: +count.value }),
    }),
  };
}

/** Returns the part for an `operation.pinned` event. `chosen` may hold the order and operation to select at first. */
export function pinFields(shop, chosen = new Map()) {
  const order = select();
  const step = select();
  const machine = select(false);
  const start = dateTimeInput(shop);

  async function refresh() {
    setOptions(order, await openOrders(shop), order.length ? order.value : chosen.get("order"));
    const asked = order.value;
    const found = asked && (await shop.get("structure", { order: asked }).catch(() => null));
    if (asked !== order.value) return; // a later choice has overtaken this one
    const steps = found ? found.steps : [];
    setOptions(
      step,
      [CHOOSE, ...steps.map((own) => own.operation)],
      step.length ? step.value : chosen.get("operation"),
    );
    setOptions(machine, [["", "Any"], ...(steps.find((own) => own.operation === step.value)?.machines ?? [])]);
  }

  order.onchange = () => {
    setOptions(step, [CHOOSE], "");
    machine.value = "";
    refresh();
  };
  step.onchange = () => {
    machine.value = "";
    refresh();
  };
  return {
    node: fieldRow(
      field("Order", order),
      field("Operation", step),
      field("Machine", machine),
      field("Start", start, "empty for any time"),
    ),
    refresh,
    value: () => ({
      type: "operation.pinned",
      order: order.value,
      operation: step.value,
      machine: optionalValue(machine),
      start: optionalValue(start),
    }),
  };
}

/** Returns the part for an `order.changed` event with a new due date, or for an `order.cancelled` event. */
export function orderChangeFields(shop, type) {
  const order = select();
  const due = type === "order.changed" && dateInput(shop, 7);
  return {
    node: fieldRow(field("Order", order), due && field("New due date", due)),
    refresh: async () => setOptions(order, await openOrders(shop)),
    value: () => ({ type, order: order.value, ...(due && { due: due.value }) }),
  };
}

/** Returns the part for an `order.created` event. */
export function newOrderFields(shop) {
  const name = input("text", { required: true, maxlength: shop.longestId });
  const due = dateInput(shop, 7);
  const what = orderContentFields(shop);
  return {
    node: h("div", {}, fieldRow(field("Order", name), field("Due", due)), what.node),
    refresh: what.refresh,
    value: () => ({ type: "order.created", order: name.value, due: due.value, ...what.value() }),
  };
}

/** Returns a part that takes any event as JSON. Its `value()` throws SyntaxError if the text is not JSON. */
export function rawEventField() {
  const text = h("textarea", { required: true, rows: 4, spellcheck: "false" });
  return {
    node: field("Event", text, "as JSON, the way it would come over MQTT"),
    refresh() {},
    value: () => JSON.parse(text.value),
  };
}
