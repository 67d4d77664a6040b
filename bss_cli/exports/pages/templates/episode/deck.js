// All files play together, and those that are not wanted are muted, so switching takes no time.
// The deck has the position, and follows whichever file can tell it.

const MOST_DRIFT_SECONDS = 0.15;

/** Where a file's sound ends. Browsers believe a WAV header, but a seek past the sound ends at once. */
async function realSeconds(src) {
  const probe = element("audio", { src });
  const event = (kind) => new Promise((resolve) => probe.addEventListener(kind, resolve, { once: true }));
  async function reaches(time) {
    probe.currentTime = time;
    await Promise.race([event("seeked"), event("error")]);
    await new Promise((resolve) => setTimeout(resolve, 30));
    return !probe.ended && !probe.error && probe.currentTime > time - 0.1;
  }
  await event("loadedmetadata");
  let [low, high] = [0, probe.duration];
  if (await reaches(Math.max(high - 0.5, 0))) return high;
  while (high - low > 0.25) {
    const middle = (low + high) / 2;
    [low, high] = (await reaches(middle)) ? [middle, high] : [low, middle];
  }
  return low;
}

class Deck extends EventTarget {
  time = 0;
  isPlaying = false;
  isOriginal = false;
  solos = new Set(); // tracks; with none, the sources and the music sound
  #focus = null; // for a sample or a mark: the tracks that it is about, and when it ends

  /** `spares` are URLs of copies within the page, for some of the tracks. */
  constructor(tracks, seconds, spares) {
    super();
    Object.assign(this, { tracks, seconds });
    this.voices = tracks.map((track, k) => this.#voice(track.file, spares[k]));
    one("#episode").append(...this.voices);
    setInterval(() => this.#follow(), 50);
  }

  play(time = this.time, focus = null) {
    this.#focus = focus;
    this.isPlaying = true;
    this.seek(time >= this.seconds ? 0 : time);
  }

  pause() {
    this.isPlaying = false;
    this.#focus = null;
    this.voices.forEach((voice) => voice.pause());
    this.route();
  }

  toggle() {
    if (this.isPlaying) this.pause();
    else this.play();
  }

  seek(time) {
    this.time = clamp(time, 0, this.seconds);
    for (const voice of this.voices) this.#place(voice);
    this.route();
    this.dispatchEvent(new Event("seek"));
  }

  /** Mute what is not wanted, after any change of that. */
  route() {
    const chosen = this.#focus?.tracks.length ? new Set(this.#focus.tracks) : this.solos;
    this.tracks.forEach(({ kind }, k) => {
      const isTrack = chosen.size ? chosen.has(k) : kind === "source" || kind === "music";
      this.voices[k].muted = !(this.isOriginal ? kind === "original" : isTrack);
    });
    this.dispatchEvent(new Event("change"));
  }

  solo(tracks) {
    this.solos = new Set(tracks);
    this.#focus = null;
    this.isOriginal = false;
    this.route();
  }

  #voice(file, spare) {
    const voice = element("audio", { preload: "metadata", src: encodeURIComponent(file) });
    const complain = (fault) => this.dispatchEvent(new CustomEvent("fault", { detail: { file, fault } }));
    voice.addEventListener("error", () => {
      complain("is missing or cannot be played");
      if (spare && voice.src !== spare) voice.src = spare;
    });
    voice.addEventListener("loadedmetadata", async () => {
      voice.end = voice.duration;
      this.#place(voice);
      voice.end = await realSeconds(voice.src);
      if (voice.end < this.seconds - 0.5) complain(`ends at about ${clock(voice.end)}, too early`);
    });
    return voice;
  }

  #place(voice) {
    if (voice.error || !voice.readyState) return;
    voice.currentTime = this.time;
    if (!this.isPlaying || this.time >= voice.end) voice.pause();
    else voice.play().catch(() => {}); // a quick pause aborts the start, which is no fault
  }

  #follow() {
    if (!this.isPlaying) return;
    const loading = this.voices.some((voice) => !voice.error && !voice.readyState);
    const running = this.voices.filter((voice) => !voice.error && !voice.paused && !voice.ended);
    const lead = running.find((voice) => !voice.muted) ?? running[0];
    if (!lead && !loading) {
      if (this.time > this.seconds - 0.5) this.time = this.seconds;
      this.pause();
    }
    if (!lead || lead.seeking) return;
    this.time = lead.currentTime;
    for (const voice of running) {
      const isReady = !voice.seeking && voice.readyState > 2;
      if (isReady && Math.abs(voice.currentTime - this.time) > MOST_DRIFT_SECONDS) this.#place(voice);
    }
    if (this.time >= (this.#focus?.end ?? Infinity)) this.pause();
    this.dispatchEvent(new Event("time"));
  }
}
