// The login of the docs' example apps. The cookie "user" names the user, and only Ada is an administrator.
function userOf({ headers }) {
  const [, name] = /\buser=(\w+)/.exec(headers.cookie ?? "") ?? [];
  return name && { email: `${name}@example.invalid`, isAdmin: name === "ada" };
}

export function requireLogin(request, response, next) {
  request.user = userOf(request);
  if (request.user) next();
  else response.redirect("/login");
}

export async function loginHook(request, reply) {
  request.user = userOf(request);
  if (!request.user) return reply.code(401).send();
}
