// Small tools that all parts share.

const one = (selector) => document.querySelector(selector);
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

/** An element with these properties. Strings among the children stay text, and never become tags. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child !== null));
  return made;
}

/** A button that a screen reader calls by its `label`. */
function button(text, label, onclick, className = "") {
  const made = element("button", { onclick, className }, text);
  made.setAttribute("aria-label", label);
  return made;
}

/** Give an element these children. Those that it has already stay put, and so keep the focus. */
function placeChildren(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.childNodes]) if (!wanted.has(child)) child.remove();
  let next = parent.firstChild;
  for (const child of children) {
    if (child === next) next = next.nextSibling;
    else parent.insertBefore(child, next);
  }
}

/** As m:ss, or h:mm:ss. */
function clock(time) {
  const text = new Date(1000 * (time % 3600)).toISOString().slice(14, 19);
  return time < 3600 ? text.replace(/^0/, "") : `${Math.floor(time / 3600)}:${text}`;
}

/** What outlasts a reload. A browser may refuse storage to a file, and then nothing does. */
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
