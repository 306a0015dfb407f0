// Loaded into `carillon serve`, to tell the parent process what it has used.
process.on("message", () => {
  const { user, system } = process.cpuUsage();
  process.send({
    cpuSeconds: (user + system) / 1e6,
    rssMb: process.memoryUsage.rss() / 1e6,
    peakRssMb: (process.resourceUsage().maxRSS * 1024) / 1e6,
  });
});
process.on("disconnect", () => process.exit());
process.channel.unref();
