// Requests to the controller, and who is making them.

const ROLES = ["viewer", "operator", "engineer"];
const PATIENCE = 30_000;

export const session = { user: null, role: null, csrf: null };
export const may = (role) => ROLES.indexOf(session.role) >= ROLES.indexOf(role);

/** A list stands for a parameter that is repeated. */
export function query(parameters) {
  const pairs = Object.entries(parameters).flatMap(([key, value]) => [value].flat().map((item) => [key, item]));
  return new URLSearchParams(pairs.filter(([, value]) => value != null)).toString();
}

export const link = (view, parameters = {}) => `#/${view}?${query(parameters)}`;
export const get = (route, parameters = {}) => request("GET", `${route}?${query(parameters)}`);
export const post = (route, body = {}) => request("POST", route, body);

export const refreshSession = async () => Object.assign(session, await get("session"));
export const logIn = async (proof) => Object.assign(session, await post("session", proof));
export const logOut = async () => Object.assign(session, await request("DELETE", "session"));

async function request(method, route, body) {
  const headers = { "Content-Type": "application/json", "X-CSRF-Token": session.csrf ?? "" };
  let response;
  try {
    const signal = AbortSignal.timeout(PATIENCE);
    response = await fetch(`api/${route}`, { method, headers, signal, body: JSON.stringify(body) });
  } catch {
    const doubt = method === "GET" ? "" : " It may or may not have done this.";
    throw new Error(`The controller does not answer.${doubt}`);
  }
  const answer = await response.json().catch(() => ({ error: response.statusText }));
  if (!response.ok) throw new Error(answer.error);
  return answer;
}
