import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { AsyncAuthorizer, ForbiddenError, loadPolicy, NotFoundError, parseFact } from "factsync";
import { Post, User } from "./models.js";

const policy = loadPolicy(await readFile(new URL("policy.polar", import.meta.url), "utf8"));

// Facts that no model holds can be given as they are.
const authorizer = new AsyncAuthorizer(policy, [parseFact("has_role(User:mo, moderator)")], { timeoutSeconds: 5 })
  .registerClass(User)
  .registerClass(Post)
  // These say yes or no, which is enough to check one post.
  .supply("is_suspended", [User], (user) => user.suspended)
  .supply("is_published", [Post], (post) => post.published)
  .supply("has_relation", [Post, "owner", User], (post, user) => post.ownerId === user.id)
  // These list what is in brackets, for the index page.
  .supply("is_published", [[Post]], () => Post.where((post) => post.published))
  .supply("has_relation", [[Post], "owner", User], (user) => Post.where((post) => post.ownerId === user.id));

const ACTIONS = { GET: "read", PUT: "edit", DELETE: "delete" };

async function handle(request) {
  // A real application has sessions. This one believes a header.
  const user = await User.find(request.headers["x-user"]);
  if (user === undefined) return [401, { error: "say who you are in X-User" }];

  if (request.method === "GET" && request.url === "/posts") {
    const ids = await authorizer.authorizedResources(user, "read", Post);
    return [200, await Post.where((post) => ids.includes("*") || ids.includes(String(post.id)))];
  }

  const post = await Post.find(/^\/posts\/(\d+)$/.exec(request.url)?.[1]);
  const action = ACTIONS[request.method];
  if (post === undefined || action === undefined) throw new NotFoundError("no such route or post");
  await authorizer.authorize(user, action, post);

  if (action === "read") return [200, { ...post, can: await authorizer.grants(user, post) }];
  if (action === "edit") post.title = await text(request);
  else await post.destroy();
  return [200, post];
}

function replyTo(error) {
  // A post that may not be read gets the same reply as one that does not exist.
  if (error instanceof NotFoundError) return [404, { error: "not found" }];
  if (error instanceof ForbiddenError) return [403, { error: error.message }];
  console.error(error);
  return [500, { error: "something went wrong" }];
}

const server = createServer(async (request, response) => {
  const [status, body] = await handle(request).catch(replyTo);
  response.writeHead(status, { "content-type": "application/json" }).end(`${JSON.stringify(body)}\n`);
});
server.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", () => {
  console.log(`http://127.0.0.1:${server.address().port}`);
});
