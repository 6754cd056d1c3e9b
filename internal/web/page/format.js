// Numbers, times and foreign text, for people to read.

import { h } from "./dom.js";

/** Replaces the characters that could hide or reorder text. @param {string} text */
export const printable = (text) => text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, "\uFFFD");

/** Shows a node's text so that it cannot disturb what stands around it. @param {string} text */
export const foreign = (text) => h("bdi", {}, printable(text));

/** Is foreign, for an address that may break after a colon. @param {string} text */
export const breakable = (text) => h("bdi", {}, printable(text).split(/(?<=:)/).map((part) => [part, h("wbr")]));

/** Shows one of the daemon's messages, in which backticks mark commands. @param {string} text */
export function sentence(text) {
  const parts = capital(printable(text)).split("`");
  return parts.map((part, i) => (i % 2 && i < parts.length - 1 ? h("code", {}, part) : i % 2 ? `\`${part}` : part));
}

/** @param {string} text */
export const capital = (text) => (/^brd\b/.test(text) ? text : text.charAt(0).toUpperCase() + text.slice(1));

/** Turns a word of the API, such as "sleepy-child", into a label. @param {string} word */
export const label = (word) => capital(word.replace(/[-_]/g, " "));

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 60) return `${seconds}\u00a0s`;
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)}\u00a0min`;
  if (seconds < 2 * 86400) return `${Math.floor(seconds / 3600)}\u00a0h`;
  return `${Math.floor(seconds / 86400)}\u00a0days`;
}

/** @param {number} seconds */
export const ago = (seconds) => (seconds < 2 ? "just now" : `${duration(seconds)} ago`);

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** @param {number} value */
export const amount = (value) => compact.format(Number(value.toFixed(value < 1 ? 2 : value < 10 ? 1 : 0)));

/** @param {number} count @param {string} noun */
export const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** Lists the parts that are there. @param {...(string | false | 0 | undefined)} parts */
export const dotted = (...parts) => parts.filter(Boolean).join(" · ");

/** @param {number} time in milliseconds since 1970 @param {boolean} [seconds] */
export const clock = (time, seconds) => new Date(time).toLocaleTimeString([], { timeStyle: seconds ? "medium" : "short", hourCycle: "h23" });
