// A browser that blocks storage throws at each use of it. The page then forgets, and works on.

/** @typedef {"localStorage" | "sessionStorage"} Place */

/** @param {Place} place @param {string} name */
export function recall(place, name) {
  try {
    return window[place].getItem(`brd-${name}`) ?? "";
  } catch {
    return "";
  }
}

/** @param {Place} place @param {string} name @param {string} value */
export function remember(place, name, value) {
  try {
    window[place].setItem(`brd-${name}`, value);
  } catch {
    // See above.
  }
}
