export class LoggedOut extends Error {}

// The header shows that the request comes from this page: another site's cannot set it.
export async function call(method, path, body) {
  const headers = {"X-Gridkeel": "1", ...body && {"Content-Type": "application/json"}};
  const reply = await fetch(path, {method, headers, body: body && JSON.stringify(body), signal: AbortSignal.timeout(10_000)});
  const answer = await reply.json();
  if (!reply.ok) throw new (reply.status === 401 ? LoggedOut : Error)(answer.error);
  return answer;
}

export const api = (method, path, body) => call(method, `api/v1/${path}`, body);
