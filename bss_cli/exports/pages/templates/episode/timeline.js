// The timeline: a lane of turns for each person, markers, cuts, the playhead and the selected turn.

const RULER_STEPS = [1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200];
const AIMED_PIXELS = 24; // clicking a narrower turn always plays it from its start

/**
 * A person's turns or, if the result has no turns, the intervals in which their track is active.
 */
function lane(data, edits, person) {
  if (data.has_turns) return edits.turns.filter((turn) => turn.person === person);
  return data.people[person].sounds.map(([start, end]) => ({ start, end, person, track: person }));
}

class Timeline extends EventTarget {
  #zoom = 1;
  #chosen = null; // the id of a turn
  #bars = new Map(); // reused across edits, so that a redraw loses no click
  #isFollowing = true; // until the user scrolls away from the playhead

  constructor(data, deck, edits) {
    super();
    Object.assign(this, { data, deck, edits, view: one(".window"), reel: one(".reel") });
    one(".checks").append(...data.marks.map((mark) => this.#mark(mark)));
    this.reel.onclick = (event) => deck.play(this.#timeAt(event));
    this.view.onscroll = () => (this.#isFollowing = this.#isInView());
    edits.addEventListener("change", () => this.#drawRows());
    deck.addEventListener("time", () => this.#drawPlayhead());
    deck.addEventListener("seek", () => this.#drawPlayhead(true));
    window.addEventListener("resize", () => this.zoom(1));
    this.#drawRows();
    this.zoom(1);
  }

  get chosen() {
    return this.data.has_turns ? this.edits.turns.find(({ id }) => id === this.#chosen) : undefined;
  }

  choose(id) {
    this.#chosen = id;
    this.#drawChosen();
  }

  /** Choose a turn, and play it from this time. */
  play(turn, time) {
    this.choose(turn.id);
    this.deck.playWith(turn.track, time);
  }

  /** Divide the chosen turn at the playhead, and choose the second part. */
  split() {
    if (this.chosen) this.choose(this.edits.split(this.chosen, this.deck.time) ?? this.#chosen);
  }

  /** Zoom around the playhead if it is visible, or else around the middle of the view. */
  zoom(factor) {
    const { view, reel, deck } = this;
    const x = this.#isInView() ? this.#playheadX() - view.scrollLeft : view.clientWidth / 2;
    const share = (view.scrollLeft + x) / reel.clientWidth;
    this.#zoom = clamp(this.#zoom * factor, 1, Math.max(deck.seconds / 10, 1));
    reel.style.width = `${100 * this.#zoom}%`;
    reel.style.setProperty("--pixels-per-second", reel.clientWidth / deck.seconds);
    view.scrollLeft = share * reel.clientWidth - x;
    const step = RULER_STEPS.find((size) => (size / deck.seconds) * reel.clientWidth > 64) ?? deck.seconds;
    const tick = (_, k) => element("span", { style: `left: ${this.#percent(k * step)}` }, clock(k * step));
    one(".ruler").replaceChildren(...Array.from({ length: Math.max(Math.round(deck.seconds / step), 1) }, tick));
  }

  #percent(time) {
    return `${(100 * time) / this.deck.seconds}%`;
  }

  #place({ start, end }) {
    return `left: ${this.#percent(start)}; width: ${this.#percent(end - start)}`;
  }

  #timeAt(event) {
    const box = this.reel.getBoundingClientRect();
    return ((event.clientX - box.left) / box.width) * this.deck.seconds;
  }

  #playheadX() {
    return (this.deck.time / this.deck.seconds) * this.reel.clientWidth;
  }

  #isInView() {
    const x = this.#playheadX() - this.view.scrollLeft;
    return 0 <= x && x <= this.view.clientWidth;
  }

  #mark(mark) {
    const words = `${clock(mark.start)}: ${mark.text}`;
    const play = (event) => {
      event.stopPropagation();
      this.deck.playOnly(mark.tracks, mark.start);
    };
    const made = button("", words, play, `mark ${mark.kind}`);
    return Object.assign(made, { title: words, style: this.#place(mark), tabIndex: mark.kind === "overlap" ? -1 : 0 });
  }

  /** The first click plays a turn from its start. Further clicks play from the clicked position. */
  #click(event) {
    event.stopPropagation();
    const { turn, offsetWidth } = event.currentTarget;
    const isAimed = !this.data.has_turns || (turn === this.chosen && offsetWidth >= AIMED_PIXELS);
    const time = isAimed ? this.#timeAt(event) : turn.start;
    this.play(turn, turn.start <= time && time < turn.end ? time : turn.start);
  }

  #drawRows() {
    const { data, edits } = this;
    const [old, rows] = [this.#bars, one(".rows")];
    this.#bars = new Map();
    const bar = (turn) => {
      const made = old.get(turn.id) ?? element("i", { onclick: (event) => this.#click(event) });
      if (data.has_turns) this.#bars.set(turn.id, made);
      const title = `${edits.title(turn.person)}, ${clock(turn.start)} to ${clock(turn.end)}`;
      return Object.assign(made, { turn, title, style: `${this.#place(turn)}; --seconds: ${turn.end - turn.start}` });
    };
    const row = (person) => {
      const made = [...rows.children].find((other) => other.person === person);
      const own = made ?? element("div", { className: "row", style: colour(person), person });
      placeChildren(own, lane(data, edits, person).map(bar));
      return own;
    };
    placeChildren(rows, edits.people.map(row));
    one(".cuts").replaceChildren(...edits.cuts.map((cut) => element("div", { style: this.#place(cut) })));
    this.#drawChosen();
  }

  #drawChosen() {
    const chosen = this.chosen;
    for (const bar of document.querySelectorAll(".row i")) bar.classList.toggle("chosen", bar.turn === chosen);
    this.dispatchEvent(new Event("choose"));
  }

  #drawPlayhead(hasJumped = false) {
    one(".playhead").style.left = this.#percent(this.deck.time);
    if ((hasJumped || this.#isFollowing) && !this.#isInView()) {
      this.view.scrollLeft = this.#playheadX() - this.view.clientWidth / 10;
    }
  }
}
