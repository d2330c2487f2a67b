// Stands in for an ORM: two classes, and queries that return promises.

export class User {
  constructor(id, { suspended = false } = {}) {
    this.id = id;
    this.suspended = suspended;
  }

  static async find(id) {
    return users.find((user) => user.id === id);
  }
}

export class Post {
  constructor(id, ownerId, title, { published = false } = {}) {
    this.id = id;
    this.ownerId = ownerId;
    this.title = title;
    this.published = published;
  }

  static async find(id) {
    return posts.get(Number(id));
  }

  static async where(test) {
    return [...posts.values()].filter(test);
  }

  async destroy() {
    posts.delete(this.id);
  }
}

const users = [new User("ida"), new User("jo"), new User("mo"), new User("sam", { suspended: true })];
const posts = new Map([
  [1, new Post(1, "ida", "Hello", { published: true })],
  [2, new Post(2, "ida", "A draft")],
  [3, new Post(3, "sam", "Buy now", { published: true })],
]);
