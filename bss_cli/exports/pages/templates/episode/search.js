// Searching the transcript, and replacing a word everywhere.

/** Normalise text for searching: ignore case, accents and punctuation. */
const plain = (text) => text.normalize("NFKD").toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");
/** Normalise text for replacing. Accents are kept, so that "si" does not match "sí". */
const letters = (text) => text.normalize("NFC").toLowerCase().replace(/[^\p{L}\p{M}\p{N}]/gu, "");

/** The sequences of words in a turn that match the text. With `isWhole`, only whole words match. */
function findRuns(spans, text, isWhole) {
  const key = isWhole ? letters : plain;
  const [wanted, isPhrase] = [key(text), /\S\s+\S/.test(text)];
  const keys = spans.map(({ word }) => key(word.word));
  const runs = [];
  for (let first = 0; wanted && first < spans.length; first++) {
    let [joined, stop] = [keys[first], first + 1];
    const goesOn = () => stop < spans.length && (isPhrase || spans[stop].word.attached);
    while (joined && joined.length < wanted.length && goesOn()) joined += keys[stop++];
    const isInside = !isPhrase && keys[first].includes(wanted);
    if (isWhole ? joined === wanted : isInside || joined.startsWith(wanted)) {
      runs.push(spans.slice(first, stop));
      first = stop - 1;
    }
  }
  return runs;
}

function showSearch(edits, view) {
  const [field, replacement] = [one("#search"), one("#replacement")];
  const find = (isWhole) => view.spans.flatMap((spans) => findRuns(spans, field.value, isWhole));
  let [hits, hit] = [[], -1];

  function mark() {
    hits.flat().forEach((span) => span.classList.remove("hit"));
    [hits, hit] = [find(false).sort((a, b) => a[0].word.start - b[0].word.start), -1];
    hits.flat().forEach((span) => span.classList.add("hit"));
    one("#found").textContent = plain(field.value) ? `${hits.length} found` : "";
    const count = find(true).length;
    one("#replace").textContent = count ? `Replace ${count}` : "Replace";
    one("#replace").disabled = !count || !replacement.value.trim();
  }

  /** The correction for one match. It keeps the surrounding punctuation and an initial capital. */
  function replaced(run) {
    const words = run.map(({ word }) => word);
    const [before] = words[0].word.match(/^[^\p{L}\p{N}]*/u);
    const [after] = words.at(-1).word.match(/[^\p{L}\p{M}\p{N}]*$/u);
    let text = replacement.value.trim();
    const isCapital = /^\p{Lu}/u.test(words[0].word.slice(before.length)) && /^\p{Ll}/u.test(field.value.trim());
    if (isCapital && text === text.toLowerCase()) text = text.replace(/^./u, (letter) => letter.toUpperCase());
    return { turn: view.turnOf(run[0]), words, text: before + text + (text.endsWith(after) ? "" : after) };
  }

  field.oninput = () => {
    mark();
    if (hits.length) view.show(hits[0][0]);
  };
  field.onkeydown = ({ key, shiftKey }) => {
    if (key === "Escape") field.blur();
    if (key !== "Enter" || !hits.length) return;
    hit = (shiftKey ? Math.max(hit, 0) - 1 + hits.length : hit + 1) % hits.length;
    one("#found").textContent = `${hit + 1} of ${hits.length}`;
    view.playFrom(hits[hit][0]);
    view.show(hits[hit][0]);
  };
  replacement.oninput = mark;
  replacement.onkeydown = ({ key }) => {
    if (key === "Escape") replacement.blur();
    if (key === "Enter") one("#replace").click();
  };
  one("#replace").onclick = () => edits.correct(find(true).map(replaced));
  view.addEventListener("draw", mark);
  mark();
}
