// What each error from Redis or ioredis means for the command that got it.

/** Inside a script, Redis 6 wraps these codes in a longer message, so they are not anchored. */
const WRONG_NODE = /\b(READONLY|MASTERDOWN|UNBLOCKED|MOVED|ASK)\b|non local key/;
const NOT_NOW = /\b(LOADING|BUSY|TRYAGAIN|CLUSTERDOWN|NOREPLICAS)\b|max number of clients|cluster is down/;
const NOT_PERMITTED = /\bNOPERM\b|ACL failure|user executing the script/;
const NO_HASH_TAG = /\bCROSSSLOT\b/;
const BAD_LOGIN = /^(WRONGPASS|NOAUTH|ERR invalid password|ERR DB index|ERR SELECT is not allowed)/;

export function messageOf(error: unknown): string {
  const { message, code } = (error ?? {}) as { message?: string; code?: string };
  return message || code || String(error);
}

export function isNotPermitted(error: unknown): boolean {
  return NOT_PERMITTED.test(messageOf(error));
}

/** The settings are wrong, so no command will work until a person changes them. */
export function isMisconfigured(error: unknown): boolean {
  const message = messageOf(error);
  return BAD_LOGIN.test(message) || NOT_PERMITTED.test(message) || NO_HASH_TAG.test(message);
}

/** The socket failed, or leads to a node that is no longer the queue's primary. */
export function needsNewConnection(error: unknown): boolean {
  return (error as Error | undefined)?.name !== 'ReplyError' || WRONG_NODE.test(messageOf(error));
}

/** The same command may work later. It may also have run already, if only its reply was lost. */
export function isTransient(error: unknown): boolean {
  return needsNewConnection(error) || NOT_NOW.test(messageOf(error));
}

/** Only a node of a cluster answers so. */
export function isRedirection(error: unknown): boolean {
  return /^(MOVED|ASK) \d+ /.test(messageOf(error));
}

/** What to do about an error, as a sentence. */
export function remedyFor(error: unknown): string {
  const message = messageOf(error);
  if (NO_HASH_TAG.test(message)) return "On a cluster the prefix needs a hash tag, as in '{math}'.";
  if (NOT_PERMITTED.test(message)) return "Give the user the ACL that offthread's docs/remote-redis.md lists.";
  if (/\bREADONLY\b/.test(message)) return 'That address leads to a replica. Use the address of the primary.';
  return 'Check that it runs, and the connection.';
}
