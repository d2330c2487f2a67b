# yaml-language-server: $schema=../../config.schema.json
version: 1
source: csv
facts:
  has_role(User:_, String:_, Organization:_):
    path: data/organization_roles.csv
    fields: [{ name: user }, { name: role }, { name: organization }]

  has_role(User:_, String:_, Repository:_):
    path: data/repository_roles.csv
    fields: [{ name: user }, { name: role }, { name: repository }]

  has_role(Group:_, String:_, Repository:_):
    path: data/group_roles.csv
    fields: [{ name: group }, { name: role }, { name: repository }]

  has_role(User:_, String:_):
    path: data/global_roles.csv
    fields: [{ name: user }, { name: role }]

  has_group(User:_, Group:_):
    path: data/group_members.csv
    fields: [{ name: user }, { name: group }]

  has_relation(Repository:_, organization, Organization:_):
    path: data/repositories.csv
    fields: [{ name: id }, { name: organization }]

  has_relation(Issue:_, repository, Repository:_):
    path: data/issues.csv
    fields: [{ name: id }, { name: repository }]

  has_relation(Issue:_, creator, User:_):
    path: data/issues.csv
    fields: [{ name: id }, { name: creator }]

  is_public(Repository:_, Boolean:_):
    path: data/repositories.csv
    fields: [{ name: id }, { name: public }]

  is_banned(User:_):
    path: data/bans.csv
    fields: [{ name: user }]
    denies: true
