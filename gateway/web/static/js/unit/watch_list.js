// The tags that this browser watches on one unit. All its tabs share the list, and it outlasts a new name.

const MOST = 100;

/** @param {{id: number, name: string}} unit */
export function watchList({ id, name }) {
  const key = `watch:${location.pathname}#${id}`;
  const byName = `watch:${name}`; // as the first release kept it

  /**
   * @param {string} where
   * @returns {string[]}
   */
  function stored(where) {
    try {
      return [...JSON.parse(localStorage.getItem(where) ?? "[]")].map(String);
    } catch {
      return [];
    }
  }

  const tags = () => [...new Set([...stored(key), ...stored(byName)])];

  /** @param {(tags: string[]) => string[]} edit */
  function change(edit) {
    localStorage.setItem(key, JSON.stringify([...new Set(edit(tags()))].slice(0, MOST)));
    localStorage.removeItem(byName);
  }

  if (stored(byName).length) change((same) => same);
  return { tags, change };
}
