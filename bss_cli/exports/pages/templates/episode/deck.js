// All files play together, and those that are not wanted are muted, so switching takes no time.
// The deck has the position, and follows whichever file can tell it.

const MOST_DRIFT_SECONDS = 0.015;
const READINGS = 6; // Firefox updates each file's time in coarse steps, so one reading says little
const MOST_RESTARTS = 3; // in a row; after that, a slow machine plays on as it is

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
    const half = (low + high) / 2;
    [low, high] = (await reaches(half)) ? [half, high] : [low, half];
  }
  return low;
}

/** A URL at which a browser can seek. From a server without range requests, the file is loaded whole. */
async function seekableUrl(url) {
  if (!location.protocol.startsWith("http")) return url;
  try {
    const response = await fetch(url, { headers: { Range: "bytes=0-0" } });
    return response.status === 200 ? URL.createObjectURL(await response.blob()) : url;
  } catch {
    return url; // the player will report the fault
  }
}

class Deck extends EventTarget {
  time = 0;
  isPlaying = false;
  isOriginal = false;
  #solos = new Set();
  #sample = null; // its track and its end, while one plays
  #restarts = 0;

  /** `spares` are URLs of copies within the page, for some of the tracks. */
  constructor(tracks, seconds, spares) {
    super();
    Object.assign(this, { tracks, seconds });
    this.voices = tracks.map((track, k) => this.#voice(track.file, spares[k]));
    one("#episode").append(...this.voices);
    setInterval(() => this.#follow(), 50);
  }

  /** The tracks that are heard alone. With none, the sources and the music are heard. */
  get chosen() {
    return this.#sample ? new Set([this.#sample.track]) : this.#solos;
  }

  play(time = this.time) {
    this.#sample = null;
    this.#start(time);
  }

  /** Play these tracks alone, or all if there are none. */
  playOnly(tracks, time) {
    this.solo(tracks);
    this.play(time);
  }

  /** Play so that this track is heard. Solos stay if they include it. */
  playWith(track, time) {
    this.playOnly(this.#solos.has(track) ? this.#solos : [], time);
  }

  /** Play a stretch of one track. The solos come back afterwards. */
  sample(track, start, end) {
    this.isOriginal = false;
    this.#sample = { track, end };
    this.#start(start);
  }

  pause() {
    this.isPlaying = false;
    this.#sample = null;
    this.voices.forEach((voice) => voice.pause());
    this.route();
  }

  toggle() {
    if (this.isPlaying) this.pause();
    else this.play();
  }

  seek(time) {
    this.time = clamp(time, 0, this.seconds);
    this.#restarts = 0;
    for (const voice of this.voices) this.#place(voice);
    this.route();
    this.dispatchEvent(new Event("seek"));
  }

  /** Mute what is not wanted, after any change of that. */
  route() {
    const { chosen } = this;
    this.tracks.forEach(({ kind }, k) => {
      const isTrack = chosen.size ? chosen.has(k) : kind === "source" || kind === "music";
      this.voices[k].muted = !(this.isOriginal ? kind === "original" : isTrack);
    });
    this.dispatchEvent(new Event("change"));
  }

  solo(tracks) {
    this.#solos = new Set(tracks);
    this.#sample = null;
    this.isOriginal = false;
    this.route();
  }

  #start(time) {
    this.isPlaying = true;
    this.seek(time >= this.seconds ? 0 : time);
  }

  #voice(file, spare) {
    const voice = element("audio", { preload: "metadata", drifts: [] });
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
    voice.dataset.file = file;
    seekableUrl(encodeURIComponent(file)).then((url) => (voice.src = url));
    return voice;
  }

  #place(voice) {
    if (voice.error || !voice.readyState) return;
    Object.assign(voice, { currentTime: this.time, drifts: [] });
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
    if (running.every((voice) => !voice.seeking && voice.readyState > 2)) this.#keepInStep(running);
    if (this.time >= (this.#sample?.end ?? Infinity)) this.pause();
    this.dispatchEvent(new Event("time"));
  }

  /** Files may start up to 0.1 s apart. Once all are loaded, a jump of all brings them together. */
  #keepInStep(running) {
    for (const voice of running) voice.drifts = [...voice.drifts, voice.currentTime - this.time].slice(-READINGS);
    if (running.some(({ drifts }) => drifts.length < READINGS)) return;
    const isApart = ({ drifts }) => Math.abs(drifts.reduce((sum, one) => sum + one)) / READINGS > MOST_DRIFT_SECONDS;
    if (!running.some(isApart)) this.#restarts = 0;
    else if (this.#restarts++ < MOST_RESTARTS) running.forEach((voice) => this.#place(voice));
  }
}
