// The words under their turns. They follow the sound, can be searched, and a click plays them.

const UNSPACED = /[\u0e00-\u0eff\u1000-\u109f\u3000-\u30ff\u3400-\u9fff\uff00-\uffef]$/;
const LOOK_AWAY_MS = 5000; // after the user has scrolled, the text stays put for this long

/** Without case, accents and punctuation. */
const plain = (text) => text.normalize("NFKD").toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");

function showTranscript(data, deck, edits, timeline) {
  const box = one("#transcript");
  const spans = data.people.map(({ words }) =>
    words.map(([text, start, end]) => Object.assign(element("span", { className: "word" }, text), { start, end, key: plain(text) })),
  );
  let [lit, hits, hit, scrolledAt] = [[], [], -1, -Infinity];

  /** Each turn's words: of its own track, those that are nearest to it. */
  function wordsByTurn() {
    const groups = new Map(edits.turns.map((turn) => [turn, []]));
    spans.forEach((words, track) => {
      const turns = edits.turns.filter((turn) => turn.track === track);
      let k = 0;
      for (const word of turns.length ? words : []) {
        while (k + 1 < turns.length && word.start + word.end > turns[k].end + turns[k + 1].start) k++;
        groups.get((word.turn = turns[k])).push(word);
      }
    });
    return [...groups].filter(([, words]) => words.length);
  }

  function draw() {
    const paragraph = ([turn, words]) => {
      const who = element("b", {}, element("bdi", {}, edits.title(turn.person)));
      const head = element("span", { className: "who", turn, start: turn.start }, who, ` ${clock(turn.start)}`);
      const text = words.flatMap((word) => [word, UNSPACED.test(word.textContent) ? null : " "]);
      return element("p", { style: colour(turn.person) }, head, element("span", { dir: "auto" }, ...text));
    };
    const top = box.scrollTop;
    box.replaceChildren(...wordsByTurn().map(paragraph));
    box.scrollTop = top;
  }

  /** Only the box scrolls, so that the timeline stays where it is. */
  function reveal(word) {
    const y = word.getBoundingClientRect().top - box.getBoundingClientRect().top;
    if (y < 0 || y > 0.8 * box.clientHeight) box.scrollTop += y - 0.3 * box.clientHeight;
  }

  function follow() {
    lit.forEach((word) => word.classList.remove("now"));
    const latest = spans.map((words) => words.findLast(({ start }) => start <= deck.time + 0.02)).filter(Boolean);
    lit = latest.filter(({ end }) => deck.time < end + 0.3);
    lit.forEach((word) => word.classList.add("now"));
    const newest = (lit.length ? lit : latest).reduce((a, b) => (a?.turn?.start > b.turn?.start ? a : b), null);
    if (newest && performance.now() - scrolledAt > LOOK_AWAY_MS) reveal(newest);
  }

  /** Runs of one person's words that hold the text, which may end in the middle of the last. */
  function search(text) {
    const keys = text.split(/\s+/).map(plain).filter(Boolean);
    const wanted = keys.join("");
    hits.flat().forEach((word) => word.classList.remove("hit"));
    hits = spans.flatMap((words) =>
      words.flatMap((word, first) => {
        if (keys.length === 1 && word.key.includes(wanted)) return [[word]];
        let [joined, stop] = ["", first];
        while (stop < words.length && joined.length < wanted.length) joined += words[stop++].key;
        const mayRun = keys.length > 1 || UNSPACED.test(wanted);
        return mayRun && joined.startsWith(wanted) ? [words.slice(first, stop)] : [];
      }),
    );
    hits.sort((a, b) => a[0].start - b[0].start).flat().forEach((word) => word.classList.add("hit"));
    hit = -1;
    one("#found").textContent = wanted ? `${hits.length} found` : "";
    if (hits.length) {
      scrolledAt = performance.now();
      reveal(hits[0][0]);
    }
  }

  function playFrom({ turn, start }) {
    timeline.choose(turn, start);
    deck.play(start);
  }

  one("#search").oninput = ({ target }) => search(target.value);
  one("#search").onkeydown = ({ key, shiftKey, target }) => {
    if (key === "Escape") target.blur();
    if (key !== "Enter" || !hits.length) return;
    hit = (shiftKey ? Math.max(hit, 0) - 1 + hits.length : hit + 1) % hits.length;
    one("#found").textContent = `${hit + 1} of ${hits.length}`;
    playFrom(hits[hit][0]);
  };
  box.onclick = ({ target }) => {
    const clicked = target.closest(".word, .who");
    if (clicked && getSelection().isCollapsed) playFrom(clicked);
  };
  for (const kind of ["wheel", "touchmove", "pointerdown"]) {
    box.addEventListener(kind, () => (scrolledAt = performance.now()), { passive: true });
  }
  deck.addEventListener("time", follow);
  deck.addEventListener("seek", () => {
    scrolledAt = -Infinity;
    follow();
  });
  edits.addEventListener("change", draw);
  draw();
}
