// Talks to the daemon's HTTP API, and keeps the token.

const STORAGE_KEY = "replan.token";
let tokenInMemory = null;

/** An error with which the daemon has answered. It has the HTTP `status`, and the `code` and `message` of the body. */
export class ApiError extends Error {
  constructor(status, { code, message }) {
    super(message);
    Object.assign(this, { status, code });
  }
}

/** Returns what `use` does, or null if the browser forbids storage. The token then lasts until the page is left. */
function tryStorage(use) {
  try {
    return use();
  } catch {
    return null;
  }
}

/** Keeps the token for this tab or, with `remember`, for this device. `get` returns null if there is none. */
export const token = {
  get: () =>
    tokenInMemory ?? tryStorage(() => sessionStorage.getItem(STORAGE_KEY) ?? localStorage.getItem(STORAGE_KEY)),
  set(value, remember = false) {
    token.forget();
    tokenInMemory = value;
    tryStorage(() => (remember ? localStorage : sessionStorage).setItem(STORAGE_KEY, value));
  },
  forget() {
    tokenInMemory = null;
    tryStorage(() => {
      for (const storage of [sessionStorage, localStorage]) storage.removeItem(STORAGE_KEY);
    });
  },
};

/** The daemon could not be reached, or went away in the middle of its answer. That is no fault of a script. */
export class ConnectionError extends Error {}

function throwConnectionError(cause) {
  throw new ConnectionError(cause.message, { cause });
}

/**
 * Calls a path under `api/` and returns the JSON answer. A `body` makes the call a POST. Throws ApiError for what the
 * daemon will not do, and ConnectionError if it does not answer within `seconds`.
 */
export async function callApi(path, { query, body, seconds = 30 } = {}) {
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
  }).catch(throwConnectionError);
  const answer = await response.json().catch(throwConnectionError);
  // The user may have entered another while this was under way.
  if (response.status === 401 && sent === token.get()) token.forget();
  if (!response.ok && answer.error) throw new ApiError(response.status, answer.error);
  return answer;
}

/** Returns twelve random hex digits, as an id for an event or an element. */
export const newId = () =>
  Array.from(crypto.getRandomValues(new Uint8Array(6)), (byte) => byte.toString(16).padStart(2, "0")).join("");
