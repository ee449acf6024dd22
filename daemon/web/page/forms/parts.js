// Groups of fields that say one thing. Each gives a `node`, `refresh()`, and the `value()` to send.

import { button, h } from "../dom.js";
import { DAY, sentence, UNIT_NAMES } from "../format.js";
import { field, input, offer, row } from "./form.js";

const select = (required = true) => h("select", { required });
/** Without an offset, the daemon reads it in the shop's zone. */
const moment = () => input("datetime-local", { max: "2199-12-31T00:00" });
const given = (control) => control.value || undefined;
const CHOOSE = ["", "Choose…"];

export const dateField = (shop, days) =>
  input("date", { required: true, value: shop.clock.date(shop.now + days * DAY) });

async function openOrders(shop) {
  const plan = await shop.plan(true);
  const names = [...(plan?.promises.map(({ order }) => order) ?? []), ...(plan?.unplanned ?? [])];
  return [CHOOSE, ...names.sort(new Intl.Collator("en", { numeric: true }).compare)];
}

/** One or more of a part, with buttons to add and remove them. */
export function several(noun, make) {
  const [parts, list] = [[], h("div")];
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

/** One of several parts, by a choice that stands before it. */
export function either(label, makers) {
  const [choice, slot] = [select(), h("div")];
  let part = Object.values(makers)[0]();
  offer(choice, Object.keys(makers));
  slot.append(part.node);
  choice.onchange = () => {
    part = makers[choice.value]();
    slot.replaceChildren(part.node);
    part.refresh();
  };
  return {
    node: h("div", {}, row(field(label, choice)), slot),
    refresh: () => part.refresh(),
    value: () => part.value(),
  };
}

function item(shop) {
  const [name, quantity] = [select(), input("number", { required: true, min: 1, value: 1 })];
  return {
    node: row(field(shop.kind === "lines" ? "Family" : "Product", name), field("Quantity", quantity)),
    refresh: async () => offer(name, Object.keys((await shop.floor()).products)),
    value: () => ({ product: name.value, quantity: +quantity.value }),
  };
}

function operation(shop) {
  const [machine, duration] = [select(false), input("text", { required: true, size: 8 })];
  return {
    node: row(field("Machine", machine), field("Duration", duration, `in ${UNIT_NAMES[shop.time_unit]}s, or like 90m`)),
    async refresh() {
      const { resources } = await shop.floor();
      offer(
        machine,
        [...new Set(resources.flatMap(({ group, name }) => [group ?? name, name])), ["", "(outside)"]],
        machine.length ? machine.value : null,
      );
    },
    value: () => ({ machine: given(machine), duration: duration.value }),
  };
}

/** What an order is for. */
export function goods(shop) {
  if (shop.kind !== "assembly") {
    const items = several("an item", () => item(shop));
    const add = (sums, { product, quantity }) => sums.set(product, (sums.get(product) ?? 0) + quantity);
    return { ...items, value: () => ({ items: Object.fromEntries(items.value().reduce(add, new Map())) }) };
  }
  const routing = () => {
    const steps = several("an operation", () => operation(shop));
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
        ? either("Made as", { "Operations in a row": routing, "A product": () => item(shop) })
        : routing();
      if (!node.firstChild) node.append(part.node);
      await part.refresh();
    },
    value: () => part.value(),
  };
}

export function outage(shop, chosen) {
  const [machine, from, until, count] = [
    select(),
    moment(),
    moment(),
    input("number", { min: 1, value: 1, required: true }),
  ];
  return {
    node: row(
      field(sentence(shop.resource), machine),
      shop.kind === "flow" && field("How many machines", count),
      field("From", from, "empty for now"),
      field("Until", until, "empty if nobody knows"),
    ),
    refresh: async () =>
      offer(
        machine,
        [CHOOSE, ...(await shop.floor()).resources.map(({ name }) => name)],
        machine.length ? machine.value : chosen,
      ),
    value: () => ({
      type: "machine.down",
      machine: machine.value,
      from: given(from),
      until: given(until),
      ...(shop.kind === "flow" && { count: +count.value }),
    }),
  };
}

export function pinning(shop, chosen = new Map()) {
  const [order, step, machine, start] = [select(), select(), select(false), moment()];

  async function refresh() {
    offer(order, await openOrders(shop), order.length ? order.value : chosen.get("order"));
    const asked = order.value;
    const found = asked && (await shop.get("structure", { order: asked }).catch(() => null));
    if (asked !== order.value) return; // a later choice has overtaken this one
    const steps = found ? found.steps : [];
    offer(step, [CHOOSE, ...steps.map((own) => own.operation)], step.length ? step.value : chosen.get("operation"));
    offer(machine, [["", "Any"], ...(steps.find((own) => own.operation === step.value)?.machines ?? [])]);
  }

  order.onchange = () => {
    offer(step, [CHOOSE], "");
    machine.value = "";
    refresh();
  };
  step.onchange = () => {
    machine.value = "";
    refresh();
  };
  return {
    node: row(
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
      machine: given(machine),
      start: given(start),
    }),
  };
}

/** `order.changed` with a new due date, or `order.cancelled`. */
export function orderNews(shop, type) {
  const [order, due] = [select(), type === "order.changed" && dateField(shop, 7)];
  return {
    node: row(field("Order", order), due && field("New due date", due)),
    refresh: async () => offer(order, await openOrders(shop)),
    value: () => ({ type, order: order.value, ...(due && { due: due.value }) }),
  };
}

export function newOrder(shop) {
  const [name, due, what] = [input("text", { required: true, maxlength: 200 }), dateField(shop, 7), goods(shop)];
  return {
    node: h("div", {}, row(field("Order", name), field("Due", due)), what.node),
    refresh: what.refresh,
    value: () => ({ type: "order.created", order: name.value, due: due.value, ...what.value() }),
  };
}

export function anyEvent() {
  const text = h("textarea", { required: true, rows: 4, spellcheck: "false" });
  return {
    node: field("Event", text, "as JSON, the way it would come over MQTT"),
    refresh() {},
    value: () => JSON.parse(text.value),
  };
}
