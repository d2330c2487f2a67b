# yaml-language-server: $schema=../../config.schema.json
version: 1
source: postgres
facts:
  has_role(User:_, String:_, Organization:_):
    db: app
    query: select user_id, role, organization_id from organization_roles

  has_role(User:_, String:_, Repository:_):
    db: app
    query: select user_id, role, repository_id from repository_roles

  has_role(Group:_, String:_, Repository:_):
    db: app
    query: select group_id, role, repository_id from group_roles

  has_role(User:_, String:_):
    db: app
    query: select id, global_role from users where global_role is not null

  has_group(User:_, Group:_):
    db: app
    query: select user_id, group_id from group_members

  has_relation(Repository:_, organization, Organization:_):
    db: app
    query: select id, organization_id from repositories

  has_relation(Issue:_, repository, Repository:_):
    db: app
    query: select id, repository_id from issues

  has_relation(Issue:_, creator, User:_):
    db: app
    query: select id, creator_id from issues

  is_public(Repository:_, Boolean:_):
    db: app
    query: select id, is_public from repositories

  is_banned(User:_):
    db: app
    query: select user_id from bans
    denies: true

dbs:
  app:
    connection_string: $DATABASE_URL
