export function formatBytes(bytes: number): string {
  const step = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  if (step === 0) return `${Math.round(bytes)} B`;
  return `${(bytes / 1000 ** step).toFixed(1)} ${"kMGT"[step - 1]}B`;
}

export function formatClock(seconds: number): string {
  const whole = Math.floor(seconds);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}
