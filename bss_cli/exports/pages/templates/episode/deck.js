// The multitrack player. All files play at once and unwanted ones are muted, so switching is
// instant. The deck holds the playback position, which it reads from one of the playing files.

const MOST_DRIFT_SECONDS = 0.015;
const READINGS = 6; // averaged, because Firefox updates currentTime in coarse steps
const MOST_RESTARTS = 3; // consecutive attempts to resynchronise; after that, drift is accepted

/**
 * A file's true duration, found by bisection with seeks. Browsers trust the duration in a WAV
 * header even if the file is truncated, but a seek past the real end finishes playback at once.
 */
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

/** A seekable URL for a file. If the server lacks range requests, the whole file is downloaded. */
async function seekableUrl(url) {
  if (!location.protocol.startsWith("http")) return url;
  try {
    const response = await fetch(url, { headers: { Range: "bytes=0-0" } });
    return response.status === 200 ? URL.createObjectURL(await response.blob()) : url;
  } catch {
    return url; // the audio element will report the error
  }
}

class Deck extends EventTarget {
  time = 0;
  isPlaying = false;
  isOriginal = false;
  #solos = new Set();
  #sample = null; // { track, end } while a sample is playing
  #restarts = 0;

  /** `spares` are URLs of embedded copies of some tracks, used if a file cannot be loaded. */
  constructor(tracks, seconds, spares) {
    super();
    Object.assign(this, { tracks, seconds });
    this.voices = tracks.map((track, k) => this.#voice(track.file, spares[k]));
    one("#episode").append(...this.voices);
    setInterval(() => this.#follow(), 50);
  }

  /** The soloed tracks. If the set is empty, all sources and the music are heard. */
  get chosen() {
    return this.#sample ? new Set([this.#sample.track]) : this.#solos;
  }

  play(time = this.time) {
    this.#sample = null;
    this.#start(time);
  }

  /** Solo these tracks and play. An empty list plays the full mix. */
  playOnly(tracks, time) {
    this.solo(tracks);
    this.play(time);
  }

  /** Play with this track audible. The current solos are cleared unless they include it. */
  playWith(track, time) {
    this.playOnly(this.#solos.has(track) ? this.#solos : [], time);
  }

  /** Play an excerpt of one track. The previous solos are restored afterwards. */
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

  /** Update which tracks are muted. Call it after the solos or `isOriginal` change. */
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
    else voice.play().catch(() => {}); // a quick pause aborts play(), which is harmless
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

  /**
   * Resynchronise files that have drifted. They may start up to 0.1 s apart, but once all are
   * loaded, seeking them together aligns them.
   */
  #keepInStep(running) {
    for (const voice of running) voice.drifts = [...voice.drifts, voice.currentTime - this.time].slice(-READINGS);
    if (running.some(({ drifts }) => drifts.length < READINGS)) return;
    const isApart = ({ drifts }) => Math.abs(drifts.reduce((sum, one) => sum + one)) / READINGS > MOST_DRIFT_SECONDS;
    if (!running.some(isApart)) this.#restarts = 0;
    else if (this.#restarts++ < MOST_RESTARTS) running.forEach((voice) => this.#place(voice));
  }
}
