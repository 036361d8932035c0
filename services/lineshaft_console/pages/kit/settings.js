// What a person has chosen in this browser. Storage may be forbidden, and then it lasts for the tab.

/** @type {Map<string, string | null>} */
const known = new Map();

/** @param {string} name @returns {string | null} */
export function setting(name) {
  if (!known.has(name)) {
    try {
      known.set(name, localStorage.getItem(`lineshaft.${name}`));
    } catch {
      known.set(name, null);
    }
  }
  return known.get(name) ?? null;
}

/** @param {string} name @param {string} value */
export function choose(name, value) {
  known.set(name, value);
  try {
    localStorage.setItem(`lineshaft.${name}`, value);
  } catch {
    // It is known until the tab is closed.
  }
}

/** Shows the chosen theme: `system`, `light` or `dark`. */
export function applyTheme() {
  document.documentElement.dataset.theme = setting("theme") ?? "system";
}
