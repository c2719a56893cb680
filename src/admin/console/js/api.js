// The gateway's API. Its types are made from openapi.json, so tsc holds the console to it.

/** @typedef {import("openapi").components["schemas"]} Api */

const TOKEN = "sipinx-token";

/** The token lasts as long as the tab, and is never put in an address or a cookie. */
export const session = {
  token: () => sessionStorage.getItem(TOKEN),
  /** @param {string} token */
  begin: (token) => sessionStorage.setItem(TOKEN, token),
  end: () => sessionStorage.removeItem(TOKEN),
};

/** What the gateway refused, or that it could not be reached. */
export class Refusal extends Error {
  /**
   * @param {number} status 0 when there was no answer
   * @param {Api["Refusal"]} body
   */
  constructor(status, body) {
    super(body.error);
    this.status = status;
    this.body = body;
    this.problems = body.problems ?? [];
  }
}

/**
 * @param {string} method
 * @param {string} path after `/api/v1/`
 * @param {object} [body] a file is sent as it is, and anything else as JSON
 * @returns {Promise<Response>}
 */
export async function send(method, path, body) {
  const isFile = body instanceof Blob;
  const response = await fetch(`api/v1/${path}`, {
    method,
    headers: {
      Authorization: `Bearer ${session.token()}`,
      "Content-Type": isFile ? "text/csv" : "application/json",
    },
    body: isFile ? body : body && JSON.stringify(body),
  }).catch(() => {
    throw new Refusal(0, { error: "the gateway cannot be reached" });
  });
  if (response.ok) return response;
  const refusal = await response.json().catch(() => ({ error: `HTTP ${response.status}` }));
  throw new Refusal(response.status, refusal);
}

/**
 * @template {keyof Api} Schema
 * @param {Schema} _schema what the answer is
 * @param {Parameters<typeof send>} request
 * @returns {Promise<Api[Schema]>}
 */
export async function call(_schema, ...request) {
  return (await send(...request)).json();
}
