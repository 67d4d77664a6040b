// Saving the edits as a JSON file, and showing the `bss revise` command that applies them.

/** A short hash of the edits. It goes into file and folder names, to avoid overwriting others. */
function markOf(text) {
  const digest = [...text].reduce((sum, letter) => (Math.imul(sum, 31) + letter.codePointAt(0)) >>> 0, 0);
  return digest.toString(36).slice(-5);
}

function reviseCommand(file, mark) {
  const path = decodeURIComponent(location.pathname).replace(/\/[^/]*$/, "");
  const isWindows = /^\/[A-Za-z]:/.test(path);
  const share = location.host && `//${location.host}`; // a Windows network folder
  const folder = location.protocol !== "file:" ? "RESULT" : isWindows ? path.slice(1) : share + path;
  const quoted = (text) => {
    if (/^[\w./:-]+$/.test(text)) return text;
    return isWindows || share ? `"${text}"` : `'${text.replaceAll("'", "'\\''")}'`;
  };
  return `bss revise ${quoted(folder)} --turns ${file} -o ${quoted(`${folder}-revised-${mark}`)}`;
}

function showSaving(data, edits) {
  const stem = data.name.replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-/, "") || "talk";
  function saved() {
    const text = JSON.stringify({ bss_edits: 1, result: data.id, operations: edits.operations }, null, 1);
    return { text, mark: markOf(text), download: `${stem}-edits-${markOf(text)}.json` };
  }
  function draw() {
    const { download, mark } = saved();
    one("#saving").hidden = one("#undo").disabled = !edits.operations.length;
    one("#redo").disabled = !edits.canRedo;
    one("#command").textContent = reviseCommand(download, mark);
  }
  /** Wrap an action to commit any text being typed first. A tap does not always blur the field. */
  const afterTyping = (action) => () => {
    if (document.activeElement.matches("input")) document.activeElement.blur();
    action();
  };
  one("#save").onclick = afterTyping(() => {
    const { text, download } = saved();
    element("a", { href: URL.createObjectURL(new Blob([text], { type: "application/json" })), download }).click();
  });
  one("#copy").onclick = afterTyping(() => {
    getSelection().selectAllChildren(one("#command"));
    navigator.clipboard?.writeText(one("#command").textContent).catch(() => {});
  });
  one("#undo").onclick = afterTyping(() => edits.undo());
  one("#redo").onclick = afterTyping(() => edits.redo());
  edits.addEventListener("change", draw);
  draw();
}
