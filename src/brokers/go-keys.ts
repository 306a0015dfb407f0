/** The keys in which Vecna and machinery keep their own delayed and periodic tasks, as named in their settings. */
export interface GoKeys {
  readonly delayed: string;
  readonly cache: string;
  readonly periodic: string;
}
