/** The pages that have a generated part. The rest of each is written by hand. */
import { commands } from './commands.js';
import { limits } from './limits.js';
import { routes } from './routes.js';

/** Each function gives the part's paragraphs. */
export const PAGES = { 'docs/api.md': routes, 'docs/cli.md': commands, 'docs/limits.md': limits };

const START = '<!-- `npm run reference` writes this part from the code. -->';
const END = '<!-- The generated part ends here. -->';

/** `text` is the page as it is now. */
export async function regenerate(page, text) {
  const [start, end] = [text.indexOf(START), text.indexOf(END)];
  if (start < 0 || end < start) throw new Error(`${page} must have the lines ${START} and ${END}`);
  return [text.slice(0, start) + START, ...(await PAGES[page]()), text.slice(end)].join('\n\n');
}
