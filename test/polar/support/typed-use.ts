// Compiled against the built package, and never run.
import { AsyncAuthorizer, loadPolicy } from "factsync";

declare class User {
  private constructor();
  readonly name: string;
}
declare abstract class Post {
  readonly id: number;
  readonly owner: User;
}
declare const [user, post]: [User, Post];

const authorizer = new AsyncAuthorizer<"read" | "edit">(loadPolicy(""))
  .registerClass(User, { id: (each) => each.name, load: async () => null })
  .registerClass(Post, { type: "Article" })
  .supply("owns", [User, Post], (who, what) => what.owner.name === who.name)
  .supply("has_relation", [Post, "owner", [User]], async (what) => [what.owner])
  .supply("has_role", [User, [String], [Post]], (who) => [[who.name, post]])
  .supply("has_role", [[User], [String], Post], async (what) => [1, 2].map((n) => [what.owner, `level ${n}`]))
  .supply("quota", [String, Number, BigInt, Boolean], (a, b, c, d) => d && a.length > b && c > 0n)
  .supply("level", [[Number]], async function* () {
    yield 1;
  });

// @ts-expect-error: a check says yes or no
authorizer.supply("owns", [User, Post], (who) => who.name);
// @ts-expect-error: a list has the class in brackets
authorizer.supply("owns", [User, [Post]], (who) => [who]);
// @ts-expect-error: a string is no list of strings
authorizer.supply("has_role", [User, [String]], (who) => who.name);
// @ts-expect-error: the arguments come in the fact type's order
authorizer.supply("owns", [User, Post], (what: Post, who: User) => what.owner === who);
// @ts-expect-error: not one of the actions
await authorizer.authorize(user, "reed", post);

export const canEdit: boolean | undefined = (await authorizer.grants(user, post)).edit;
export const ids: string[] = await authorizer.authorizedResources({ type: "User", id: "ida" }, "read", Post);
