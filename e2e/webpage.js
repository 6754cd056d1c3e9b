// The browser's part of TestWebPage. It reads the facts of the mesh from standard input, and prints what
// it wants done to the mesh.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";

import axe from "axe-core";
import { chromium } from "playwright-core";

/**
 * @type {Record<"chromium" | "name" | "service" | "address" | "token" | "oldToken" | "code" | "eui64", string>
 *   & {patience: number, secrets: string[]}}
 */
const facts = JSON.parse(readFileSync(0, "utf8"));
const origin = "http://127.0.0.1:8081";
const shownName = facts.name.replace("\u202e", "\ufffd");

const browser = await chromium.launch({ executablePath: facts.chromium, args: ["--disable-gpu", "--disable-quic"] });
const page = await browser.newPage({ viewport: { width: 1280, height: 900 }, reducedMotion: "reduce" });
page.setDefaultTimeout(facts.patience);

/** @type {string[]} */
const troubles = [];
/** @type {Promise<string>[]} */
const answers = [];
page.on("dialog", (dialog) => troubles.push(`a script ran: ${dialog.message()}`));
page.on("pageerror", (error) => troubles.push(String(error.stack)));
page.on("console", (message) => message.text().startsWith("Failed to load resource") || troubles.push(message.text()));
page.on("request", (request) => request.url().startsWith(`${origin}/`) || troubles.push(`asked for ${request.url()}`));
page.on("response", (response) => answers.push(response.text().catch(() => "")));

const map = page.locator("#map");
const details = page.getByRole("region", { name: "Details" });
const rows = page.locator("tbody tr");
const dialog = page.getByRole("dialog");

/** @param {string} name @param {() => Promise<void>} run */
async function step(name, run) {
  console.log(`${name} (at ${process.uptime().toFixed()} s)`);
  try {
    await run();
    assert.deepEqual(troubles, []);
  } catch (error) {
    console.error(troubles, await page.locator("body").innerText());
    throw error;
  }
}

/** Checks the page as it stands for access and for fit. @param {string} name */
async function inspect(name) {
  if (process.env.BRD_SCREENSHOTS) await page.screenshot({ path: `${process.env.BRD_SCREENSHOTS}/${name}.png`, fullPage: true });
  /** @type {axe.AxeResults} */
  const { violations } = await page.evaluate(`${axe.source}; axe.run({ preload: false, resultTypes: ["violations"] })`);
  assert.deepEqual(violations.flatMap(({ id, nodes }) => nodes.map((node) => `${id}: ${node.html}: ${node.failureSummary}`)), []);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), page.viewportSize()?.width, "the page scrolls sideways");
}

await step("the map has the mesh, with link quality and ranges", async () => {
  await page.goto(origin);
  await page.getByText("Running", { exact: true }).waitFor();
  await map.locator(".node").nth(2).waitFor();
  await map.locator(".link.good, .link.fair, .link.poor").waitFor({ state: "attached" });
  await map.getByText("-60 dBm").waitFor();
  /** @type {{ranges: string[]}[]} */
  const nodes = await (await fetch(`${origin}/brd/v1/nodes?network=mesh`)).json();
  for (const node of nodes) await map.locator("text").getByText(node.ranges[0]).waitFor();
});

await step("a search finds the hostile node, whose words stay text", async () => {
  await page.getByRole("searchbox").fill("ONERROR _coap");
  await page.getByText("1 of 3").waitFor();
  assert.equal(await map.locator(".node.faded").count(), 2);
  await rows.getByRole("button", { name: shownName, exact: true }).press("Enter");
  assert.equal(await details.getByRole("heading").textContent(), shownName);
  await details.getByText(facts.service).waitFor();
  await map.locator("text").getByText(shownName.slice(0, 12)).waitFor();
  assert.equal(await page.locator("main img, main script").count(), 0);
});

await step("a ping is answered, and shows in the charts", async () => {
  await page.getByRole("button", { name: "Live" }).click();
  await rows.getByText(facts.address).waitFor();
  do await rows.getByRole("button", { name: /^Ping/ }).click(); // a radio may lose one
  while ((await rows.getByText(/^(No reply|[\d.]+ ms)$/).textContent()) === "No reply");
  await page.getByRole("img", { name: /^IPv6 packets since .* at most (?!0 )/ }).waitFor();
  await page.getByRole("searchbox").clear();
  await page.locator("#events").getByText("Radio is ready").waitFor();
  await inspect("desktop-light");
});

await step("on a phone in the dark, a tap on the map selects", async () => {
  await page.setViewportSize({ width: 360, height: 740 });
  await page.emulateMedia({ colorScheme: "dark" });
  await map.locator(".node.self").click();
  await details.getByRole("heading", { name: "This host" }).waitFor();
  await map.locator(".node", { hasText: "onerror" }).click();
  await details.getByText(facts.service).waitFor();
  await inspect("phone-dark");
});

await step("only the current token lets a device join", async () => {
  await page.getByRole("link", { name: "home" }).click();
  await page.getByText(/Thread border router · leader/).waitFor();
  await page.getByRole("button", { name: "Add a device" }).click();
  await dialog.getByLabel("Joining code").fill(facts.code.toLowerCase());
  await dialog.getByLabel("EUI-64").fill(facts.eui64);
  await dialog.getByLabel("Token").fill(facts.oldToken);
  await page.keyboard.press("Enter");
  await dialog.getByText("The token is wrong").waitFor();
  await dialog.getByLabel("Token").fill(facts.token);
  await page.keyboard.press("Enter");
  await dialog.getByText("has joined").waitFor();
  await inspect("joiner");
  await page.keyboard.press("Escape");
  await rows.nth(1).waitFor();
  await page.locator("#events").getByText("A node has appeared").waitFor();
});

await step("faults show, and the page outlasts a restart", async () => {
  console.log("unplug");
  await page.getByRole("link", { name: /^No radio: ?home/ }).waitFor();
  await page.locator("#notices").getByText("Fault", { exact: true }).first().waitFor();
  console.log("stop");
  await page.getByText("brd does not answer").waitFor();
  console.log("start");
  await page.getByText("brd does not answer").waitFor({ state: "detached" });
});

await step("no answer has held a secret", async () => {
  for (const path of ["metrics", "brd/v1/dataset"]) answers.push((await fetch(`${origin}/${path}`)).text());
  const everything = (await Promise.all(answers)).join("");
  for (const sign of ["Thread role changed", "brd_network_up", "ext_pan_id"]) assert.ok(everything.includes(sign), `${sign} is missing`);
  for (const secret of facts.secrets) assert.ok(!everything.includes(secret), `${secret} was sent`);
});

await browser.close();
