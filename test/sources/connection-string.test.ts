import { expect, test, vi } from "vitest";
import { parseConnectionString } from "../../src/sources/connection-string.js";
import { Secrets } from "../../src/sources/secrets.js";

test.each([
  ["postgres://ida:pw@db:5433/app", { user: "ida", password: "pw", host: "db", port: "5433", dbname: "app" }],
  ["postgres://ida:a:b#c@d?e%25%2F100%@db", { user: "ida", password: "a:b#c@d?e%/100%", host: "db" }],
  ["postgres://[::1]:1,b:2/my%20app", { host: "::1,b", port: "1,2", dbname: "my app" }],
  ["postgres://%2Frun%2Fpg/app", { host: "/run/pg", dbname: "app" }],
  ["mysql://db?user=ida&password=a@b+c", { host: "db", user: "ida", password: "a@b+c" }],
  [String.raw`host=db password = 'it\'s me' dbname=a\ b`, { host: "db", password: "it's me", dbname: "a b" }],
])("%s is parsed", (text, settings) => {
  expect(Object.fromEntries(parseConnectionString(text))).toEqual(settings);
});

test.each([
  "postgres://ida:hunter/2@db/app",
  "postgres://ida:12/hunter@db/app",
  "postgres://ida:hunter?x=2@db/app",
  "postgres://ida:hunter",
  "postgres://db/app?password=a&hunter",
  "jdbc:postgresql:app?password=hunter",
  "host=db password='hunter",
  "host=db password=my hunter",
])("%s is refused without being quoted", (text) => {
  expect(() => parseConnectionString(text)).toThrow(/^the connection string is not of the form(?!.*hunter)/);
});

test.each([
  "postgres://ida:p%40ss%20w%C3%B6rd@db",
  "postgres://ida@db?password=p%40ss%20w%C3%B6rd",
  "postgres://ida@db?sslpassword=p@ss wörd",
  "mongodb://db/app?tlsCertificateKeyFilePassword=p%40ss%20w%C3%B6rd",
  "host=db password='p@ss wörd'",
])("the password of %s is hidden however it is spelled", (text) => {
  const echo = "ida sent p@ss wörd, p%40ss%20w%C3%B6rd and p@ss%20w%c3%b6rd";
  expect(new Secrets(text).hide(echo)).toBe("ida sent ***, *** and ***");
});

test("a password from the environment is hidden", ({ onTestFinished }) => {
  onTestFinished(() => void vi.unstubAllEnvs());
  vi.stubEnv("PGPASSWORD", "hunter2");
  expect(new Secrets("postgres://db").hide("bad hunter2")).toBe("bad ***");
});

test("a short password does not shred other words", () => {
  expect(new Secrets("postgres://ida:on@db").hide('connection "on" refused')).toBe('connection "***" refused');
});
