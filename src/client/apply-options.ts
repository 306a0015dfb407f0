import { z } from "zod";

export const applyOptions = z.strictObject({
  name: z.string().min(1),
  dryRun: z.boolean().default(false),
  prune: z.boolean().default(false),
  force: z.boolean().default(false),
});
