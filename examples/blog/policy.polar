actor User {}

global {
  roles = ["moderator"];
}

resource Post {
  permissions = ["read", "edit", "delete"];
  relations = { owner: User };

  "read" if is_published(resource);
  "read" if "edit";
  "edit" if "owner";
  "delete" if "owner";
  "delete" if global "moderator" and is_published(resource);
}

allow(user: User, action: String, post: Post) if
  has_permission(user, action, post) and not is_suspended(user);

test "a draft is its owner's alone" {
  setup {
    has_relation(Post{"1"}, "owner", User{"ida"});
    has_role(User{"mo"}, "moderator");
  }
  assert allow(User{"ida"}, action: String, Post{"1"}) iff action in ["read", "edit", "delete"];
  assert_not allow(User{"mo"}, action: String, Post{"1"});
}
