// A lane of turns for each person, the marks under them, the needle, and the chosen turn.

const RULER_STEPS = [1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200];

class Timeline extends EventTarget {
  #zoom = 1;
  #chosen = null; // a track and a time, which still find their turn after an edit
  #isFollowing = true; // until the user scrolls away from the needle

  constructor(deck, edits, marks) {
    super();
    Object.assign(this, { deck, edits, view: one(".window"), reel: one(".reel") });
    one(".checks").append(...marks.map((mark) => this.#mark(mark)));
    this.reel.onclick = (event) => deck.play(this.#timeAt(event));
    this.view.onscroll = () => (this.#isFollowing = this.#isInView());
    edits.addEventListener("change", () => this.#drawRows());
    deck.addEventListener("time", () => this.#drawNeedle());
    deck.addEventListener("seek", () => this.#drawNeedle(true));
    window.addEventListener("resize", () => this.zoom(1));
    this.#drawRows();
    this.zoom(1);
  }

  get chosen() {
    const { track, time } = this.#chosen ?? {};
    return this.edits.turns.findLast((turn) => turn.track === track && turn.start <= time);
  }

  choose(turn, time = turn.start) {
    this.#chosen = { track: turn.track, time: clamp(time, turn.start, turn.end - 0.001) };
    this.#drawChosen();
  }

  /** Divide the chosen turn at the needle, and choose the second part. */
  split() {
    if (!this.chosen) return;
    const turn = this.chosen;
    this.choose(turn, this.deck.time + 0.001);
    this.edits.split(turn, this.deck.time);
  }

  /** What is in the middle of the view stays there, or the needle if it is in view. */
  zoom(factor) {
    const { view, reel, deck } = this;
    const x = this.#isInView() ? this.#needleX() - view.scrollLeft : view.clientWidth / 2;
    const share = (view.scrollLeft + x) / reel.clientWidth;
    this.#zoom = clamp(this.#zoom * factor, 1, Math.max(deck.seconds / 10, 1));
    reel.style.width = `${100 * this.#zoom}%`;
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

  #needleX() {
    return (this.deck.time / this.deck.seconds) * this.reel.clientWidth;
  }

  #isInView() {
    const x = this.#needleX() - this.view.scrollLeft;
    return 0 <= x && x <= this.view.clientWidth;
  }

  #mark(mark) {
    const words = `${clock(mark.start)}: ${mark.text}`;
    const play = (event) => {
      event.stopPropagation();
      this.deck.play(mark.start, { tracks: mark.tracks });
    };
    const made = button("", words, play, `mark ${mark.kind}`);
    return Object.assign(made, { title: words, style: this.#place(mark), tabIndex: mark.kind === "overlap" ? -1 : 0 });
  }

  #drawRows() {
    const { edits, deck } = this;
    const bar = (turn) => {
      // The first click plays a turn from its start, and a further one from where it is.
      const onclick = (event) => {
        event.stopPropagation();
        const time = turn === this.chosen ? this.#timeAt(event) : turn.start;
        this.choose(turn, time);
        deck.play(time);
      };
      const title = `${edits.title(turn.person)}, ${clock(turn.start)} to ${clock(turn.end)}`;
      return Object.assign(element("i", { onclick, title, style: this.#place(turn) }), { turn });
    };
    const row = (k) =>
      element("div", { className: "row", style: colour(k) }, ...edits.turns.filter((x) => x.person === k).map(bar));
    one(".rows").replaceChildren(...edits.people.map(row));
    this.#drawChosen();
  }

  #drawChosen() {
    const chosen = this.chosen;
    for (const bar of document.querySelectorAll(".row i")) bar.classList.toggle("chosen", bar.turn === chosen);
    this.dispatchEvent(new Event("choose"));
  }

  #drawNeedle(hasJumped = false) {
    one(".needle").style.left = this.#percent(this.deck.time);
    if ((hasJumped || this.#isFollowing) && !this.#isInView()) {
      this.view.scrollLeft = this.#needleX() - this.view.clientWidth / 10;
    }
  }
}
