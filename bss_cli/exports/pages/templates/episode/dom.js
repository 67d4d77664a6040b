// Helper functions that the other scripts share.

const one = (selector) => document.querySelector(selector);
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

/** Create an element. String children are inserted as text, and never parsed as HTML. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child !== null));
  return made;
}

/** Create a button, with `label` as its name for screen readers. */
function button(text, label, onclick, className = "") {
  const made = element("button", { onclick, className }, text);
  made.setAttribute("aria-label", label);
  return made;
}

/** Set an element's children. Existing children are left in place, so that they keep the focus. */
function placeChildren(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.childNodes]) if (!wanted.has(child)) child.remove();
  let next = parent.firstChild;
  for (const child of children) {
    if (child === next) next = next.nextSibling;
    else parent.insertBefore(child, next);
  }
}

/** Format a time in seconds as m:ss or h:mm:ss. */
function clock(time) {
  const text = new Date(1000 * (time % 3600)).toISOString().slice(14, 19);
  return time < 3600 ? text.replace(/^0/, "") : `${Math.floor(time / 3600)}:${text}`;
}

/** A JSON value in localStorage. If the browser denies storage to local files, nothing is saved. */
function storage(key) {
  return {
    read() {
      try {
        return JSON.parse(localStorage.getItem(key));
      } catch {
        return null;
      }
    },
    write(value) {
      try {
        localStorage.setItem(key, JSON.stringify(value));
      } catch {}
    },
    /** Call back when another tab has written. */
    watch(callback) {
      window.addEventListener("storage", (event) => event.key === key && callback());
    },
  };
}

const colour = (person) => `--lane: var(--lane${person % 8})`;
