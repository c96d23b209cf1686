// The drawings move by themselves. This only adds the pause button and the time slider.
"use strict";
const drawings = [...document.querySelectorAll(".moving svg")];
const button = document.getElementById("pause");
const inView = new Set();
let paused = false;

function setPaused(value) {
  paused = value;
  button.textContent = paused ? "Play" : "Pause";
  for (const drawing of drawings) {
    if (paused || !inView.has(drawing)) drawing.pauseAnimations();
    else drawing.unpauseAnimations();
  }
}

// Drawings that are out of sight rest, which spares the processor.
const watcher = new IntersectionObserver((entries) => {
  for (const entry of entries) inView[entry.isIntersecting ? "add" : "delete"](entry.target);
  setPaused(paused);
});
drawings.forEach((drawing) => watcher.observe(drawing));

for (const controls of document.querySelectorAll(".controls")) {
  const drawing = controls.parentElement.querySelector("svg");
  const [slider, clock] = controls.children;
  const [begin, end, seconds] = ["begin", "end", "seconds"].map((key) => +controls.dataset[key]);
  const show = () => {
    const share = (drawing.getCurrentTime() % seconds) / seconds;
    slider.value = Math.round(1000 * share);
    clock.textContent = `t = ${(begin + share * (end - begin)).toPrecision(3)} s`;
  };
  slider.addEventListener("input", () => {
    setPaused(true);
    drawing.setCurrentTime((Math.min(slider.value, 999.9) / 1000) * seconds);
    show();
  });
  setInterval(show, 80);
  show();
  controls.hidden = false;
}

button.hidden = !drawings.length;
button.addEventListener("click", () => setPaused(!paused));
setPaused(matchMedia("(prefers-reduced-motion: reduce)").matches);
