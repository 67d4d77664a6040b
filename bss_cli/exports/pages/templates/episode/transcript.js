// The transcript view. It highlights words during playback, and lets the user play or correct them.

const LOOK_AWAY_MS = 5000; // auto-scrolling pauses for this long after the user scrolls

class TranscriptView extends EventTarget {
  box = one("#transcript");
  #paragraphs = new Map(); // by the id of their turn
  #lit = [];
  #scrolledAt = -Infinity;
  #clicked = null; // the word that the Correct button edits

  constructor(deck, edits, timeline) {
    super();
    Object.assign(this, { deck, edits, timeline });
    // Record the target on pointerdown: that ends any correction, which may move the text.
    let clicked = null;
    this.box.onpointerdown = ({ target }) => (clicked = target.matches("input") ? null : target.closest(".word, .who"));
    this.box.onclick = () => {
      if (!clicked?.isConnected || !getSelection().isCollapsed) return;
      this.#choose(clicked.word ? clicked : null);
      this.playFrom(clicked);
    };
    this.box.ondblclick = ({ target }) => target.matches(".word") && this.#edit(target);
    one("#correct").onclick = () => this.#clicked?.isConnected && this.#edit(this.#clicked);
    for (const kind of ["wheel", "touchmove", "pointerdown"]) {
      this.box.addEventListener(kind, () => (this.#scrolledAt = performance.now()), { passive: true });
    }
    deck.addEventListener("time", () => this.#follow());
    deck.addEventListener("seek", () => {
      this.#scrolledAt = -Infinity;
      this.#follow();
    });
    edits.addEventListener("change", () => this.#draw());
    this.#draw();
  }

  /** For each turn, the elements of its words. Each has its `word` and its `turnId`. */
  get spans() {
    return [...this.#paragraphs.values()].map(({ spans }) => spans);
  }

  turnOf({ turnId }) {
    return this.edits.turns.find(({ id }) => id === turnId);
  }

  /** Play from a word, or from the heading of a turn. */
  playFrom(span) {
    const turn = this.turnOf(span);
    this.timeline.play(turn, span.word?.start ?? turn.start);
  }

  /** Scroll the box, and if need be the page too, so that a word can be seen. */
  show(span) {
    this.#scrolledAt = performance.now();
    this.#reveal(span);
    span.scrollIntoView({ block: "nearest" });
  }

  #choose(span) {
    this.#clicked = span;
    one("#correct").hidden = !span;
  }

  /** Redraw, reusing unchanged elements so that a click on another word is not lost. */
  #draw() {
    const { edits } = this;
    const turns = edits.turns.filter(({ words }) => words.length);
    const old = this.#paragraphs;
    this.#paragraphs = new Map(turns.map((turn) => [turn.id, this.#paragraph(turn, old.get(turn.id))]));
    placeChildren(this.box, [...this.#paragraphs.values()]);
    if (!this.#clicked?.isConnected) this.#choose(null);
    this.dispatchEvent(new Event("draw"));
  }

  #paragraph(turn, paragraph = element("p", { spans: [] }, element("span", { className: "who" }), element("span", { dir: "auto" }))) {
    const [head, text] = paragraph.children;
    const keyOf = ({ word, start, attached }) => `${start} ${attached} ${word}`;
    const known = new Map(paragraph.spans.map((span) => [keyOf(span.word), span]));
    paragraph.spans = turn.words.map((word) => {
      const span = known.get(keyOf(word)) ?? element("span", { className: "word", space: new Text(" ") }, word.word);
      known.delete(keyOf(word));
      span.classList.toggle("cut", this.edits.isCut(middle(word)));
      return Object.assign(span, { word, turnId: turn.id });
    });
    placeChildren(text, paragraph.spans.flatMap((span, k) => (span.word.attached || !k ? [span] : [span.space, span])));
    head.replaceChildren(element("b", {}, element("bdi", {}, this.edits.title(turn.person))), ` ${clock(turn.start)}`);
    head.turnId = turn.id;
    return Object.assign(paragraph, { style: colour(turn.person) });
  }

  /** Replace a word with a text field. The user may type several words, or none to delete it. */
  #edit(span) {
    const { word } = span;
    const field = element("input", { value: word.word, dir: "auto", size: Math.max(word.word.length + 4, 10) });
    field.setAttribute("aria-label", "Correct this word");
    field.onkeydown = ({ key, isComposing }) => {
      if (key === "Escape") field.value = word.word;
      if ((key === "Enter" || key === "Escape") && !isComposing) field.blur();
    };
    field.onblur = () => {
      field.onblur = null;
      span.replaceChildren(word.word);
      this.edits.correct([{ turn: this.turnOf(span), words: [word], text: field.value }]);
    };
    this.deck.pause();
    span.replaceChildren(field);
    field.focus();
    field.select();
  }

  /** Scroll a word into view within the transcript box only, so that the timeline stays put. */
  #reveal(span) {
    const y = span.getBoundingClientRect().top - this.box.getBoundingClientRect().top;
    if (y < 0 || y > 0.8 * this.box.clientHeight) this.box.scrollTop += y - 0.3 * this.box.clientHeight;
  }

  #follow() {
    const { time } = this.deck;
    const latest = [...this.#paragraphs.values()]
      .map(({ spans }) => spans[0].word.start <= time + 0.02 && spans.findLast(({ word }) => word.start <= time + 0.02))
      .filter(Boolean);
    this.#lit.forEach((span) => span.classList.remove("now"));
    this.#lit = latest.filter(({ word }) => time < word.end + 0.3);
    this.#lit.forEach((span) => span.classList.add("now"));
    const newest = this.#lit.at(-1) ?? latest.at(-1);
    if (newest && performance.now() - this.#scrolledAt > LOOK_AWAY_MS) this.#reveal(newest);
  }
}
