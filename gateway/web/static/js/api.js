// The REST API, with the session's cookie.

const BASE = "api/v1";
const READ_TIMEOUT = 30_000;

export const session = { user: null, onEnd: () => {} };

/** With `fleet`, also that the user is not limited to some units. */
export const may = (permission, fleet) =>
  session.user.permissions.includes(permission) && !(fleet && session.user.selector);

export class Problem extends Error {
  constructor(status, detail, errors = []) {
    super(detail);
    Object.assign(this, { status, errors });
  }
}

/** path`/units/${name}` keeps each value within its segment. */
export const path = (parts, ...values) => String.raw({ raw: parts }, ...values.map(encodeURIComponent));

export function queryText(query) {
  const pairs = Object.entries(query).flatMap(([name, value]) => [value].flat().map((one) => [name, one]));
  const text = String(new URLSearchParams(pairs.filter(([, value]) => (value ?? "") !== "")));
  return text && `?${text}`;
}

export const url = (route, query = {}) => BASE + route + queryText(query);

export async function send(method, address, body, headers = {}, timeout = READ_TIMEOUT) {
  const isJson = body !== undefined && !(body instanceof Blob);
  let response;
  try {
    response = await fetch(address, {
      method,
      body: isJson ? JSON.stringify(body) : body,
      headers: {
        ...(isJson && { "Content-Type": "application/json" }),
        ...(session.user && { "X-CSRF-Token": session.user.csrf }),
        ...headers,
      },
      cache: "no-store",
      signal: method === "GET" && timeout ? AbortSignal.timeout(timeout) : null,
    });
  } catch {
    const doubt = method === "GET" ? "" : ". It may still have acted, so look before you try again";
    throw new Problem(0, `the gateway did not answer${doubt}`);
  }
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  if ([401, 429].includes(response.status) && session.user) session.onEnd(); // 429 stands for repeated 401s
  throw new Problem(
    response.status,
    problem.detail ?? `the gateway answered ${response.status}`,
    problem.errors,
  );
}

export const get = async (route, query) => (await send("GET", url(route, query))).json();

export async function post(route, body, query, headers) {
  const response = await send("POST", url(route, query), body, headers);
  return response.status === 204 ? null : response.json();
}

export const remove = (route) => send("DELETE", url(route));

/** The first `most` items of a list, through as many pages as that takes. `more` says that it goes on. */
export async function list(route, query = {}, most = Infinity) {
  const items = [];
  let address = url(route, { limit: Math.min(most, 1000), ...query });
  let early = null; // the next page, which the gateway writes while this one is read
  while (address && items.length < most) {
    const response = await (early ?? send("GET", address));
    address = response.headers.get("Link")?.match(/\/(api\/v1\/[^>]+)>; rel="next"/)?.[1];
    early = address && most === Infinity ? send("GET", address) : null;
    early?.catch(() => {}); // it is awaited in the next round, if there is one
    items.push(...(await response.json()));
  }
  return Object.assign(items, { more: Boolean(address) });
}
