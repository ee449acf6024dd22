// Talks to the daemon, and keeps the token.

const KEY = "replan.token";
let held = null;

export class Refused extends Error {
  constructor(status, { code, message }) {
    super(message);
    Object.assign(this, { status, code });
  }
}

/** A browser may forbid storage, and the token then lasts until the page is left. */
function stored(use) {
  try {
    return use();
  } catch {
    return null;
  }
}

export const token = {
  get: () => held ?? stored(() => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY)),
  set(value, remember = false) {
    token.forget();
    held = value;
    stored(() => (remember ? localStorage : sessionStorage).setItem(KEY, value));
  },
  forget() {
    held = null;
    stored(() => {
      for (const storage of [sessionStorage, localStorage]) storage.removeItem(KEY);
    });
  },
};

/** Throws Refused for what the daemon will not do, and another error if it is not reached. */
export async function call(path, { query, body, seconds = 30 } = {}) {
  const sent = token.get();
  // A header holds bytes, and the daemon compares UTF-8.
  const bytes = String.fromCharCode(...new TextEncoder().encode(sent ?? ""));
  const response = await fetch(`api/${path}${query ? `?${new URLSearchParams(query)}` : ""}`, {
    method: body === undefined ? "GET" : "POST",
    headers: {
      ...(bytes && { Authorization: `Bearer ${bytes}` }),
      ...(body && { "Content-Type": "application/json" }),
    },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(1000 * seconds),
  });
  const answer = await response.json();
  // The user may have entered another while this was under way.
  if (response.status === 401 && sent === token.get()) token.forget();
  if (!response.ok && answer.error) throw new Refused(response.status, answer.error);
  return answer;
}

export const newId = () =>
  Array.from(crypto.getRandomValues(new Uint8Array(6)), (byte) => byte.toString(16).padStart(2, "0")).join("");
