import adapter from '@sveltejs/adapter-node';
import { sveltekit } from '@sveltejs/kit/vite';
import offthread from 'offthread/vite';

export default {
  plugins: [sveltekit({ adapter: adapter({ precompress: false }), alias: { '@app': 'src/lib' } }), offthread()],
};
